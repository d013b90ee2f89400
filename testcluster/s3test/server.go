// Package s3test runs a real S3 server, versitygw, on loopback for the length
// of a test, behind a proxy that fails on request. It is for Remuda's own tests,
// and is not internal because those of dataplane need it too.
package s3test

import (
	"errors"
	"fmt"
	"net"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const (
	bucket    = "remuda"
	region    = "us-east-1"
	accessKey = "test-access-key"
	secretKey = "test-secret-key"

	startTimeout = 30 * time.Second
)

// Server is an S3 server with one bucket. Unlike in S3, the key "a" blocks "a/b".
type Server struct {
	dir      string
	endpoint string
	proxy    *proxy
}

// Start starts a server that ends with the test. Where versitygw can be neither
// found nor built it skips the test, or in CI fails it.
func Start(t testing.TB) *Server {
	t.Helper()
	program, err := binary()
	if err != nil && os.Getenv("CI") == "true" {
		t.Fatal(err)
	} else if err != nil {
		t.Skipf("versitygw is not installed and could not be built: %v", err)
	}
	home := t.TempDir()
	s := &Server{dir: filepath.Join(home, "buckets", bucket)}
	if err := os.MkdirAll(s.dir, 0o750); err != nil {
		t.Fatal(err)
	}
	// Another process may take the chosen port before the server binds it.
	var address string
	for range 3 {
		if address, err = launch(t, program, home); err == nil {
			break
		}
	}
	if err != nil {
		t.Fatalf("start versitygw: %v", err)
	}
	s.proxy = newProxy(address)
	front := httptest.NewServer(s.proxy)
	t.Cleanup(func() {
		front.CloseClientConnections()
		front.Close()
		s.proxy.transport.CloseIdleConnections()
	})
	s.endpoint = front.URL
	return s
}

// launch runs the server on a free port, and returns its address once it listens.
func launch(t testing.TB, program, home string) (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	address := listener.Addr().String()
	listener.Close()

	var output strings.Builder
	command := exec.Command(program, "--port", address, "--access", accessKey, "--secret", secretKey,
		"--region", region, "--quiet", "--keep-alive", "posix", filepath.Join(home, "buckets"))
	// Its settings can also come from the environment, so it inherits none.
	command.Env = []string{"HOME=" + home}
	command.Stdout, command.Stderr = &output, &output
	command.SysProcAttr = childAttributes()
	if err := command.Start(); err != nil {
		return "", err
	}
	exited := make(chan struct{})
	go func() {
		_ = command.Wait() // it is killed, or else its output says why it ended
		close(exited)
	}()
	stop := func() {
		_ = command.Process.Kill() // fails only if it has ended
		<-exited
	}
	if err := awaitListener(address, exited); err != nil {
		stop()
		return "", fmt.Errorf("%w: %s", err, output.String())
	}
	t.Cleanup(stop)
	return address, nil
}

func awaitListener(address string, exited <-chan struct{}) error {
	timeout := time.After(startTimeout)
	for {
		select {
		case <-exited:
			return errors.New("it exited")
		case <-timeout:
			return fmt.Errorf("it did not listen within %v", startTimeout)
		case <-time.After(10 * time.Millisecond):
		}
		if conn, err := net.DialTimeout("tcp", address, time.Second); err == nil {
			return conn.Close()
		}
	}
}

// URL returns the s3:// URL of a prefix in the bucket, reached through the proxy.
func (s *Server) URL(prefix string) string {
	return "s3://" + bucket + "/" + prefix + "?endpoint=" + s.endpoint
}

// Dir returns the directory in which each object lies as a file, under its key.
// The server keeps unfinished uploads there too, in .sgwtmp.
func (s *Server) Dir() string { return s.dir }

// Env returns the variables that let a client in, and keep it from looking for
// credentials or a server anywhere else. Append them to a child's environment.
func (s *Server) Env() []string {
	return []string{
		"AWS_ACCESS_KEY_ID=" + accessKey,
		"AWS_SECRET_ACCESS_KEY=" + secretKey,
		"AWS_SESSION_TOKEN=",
		"AWS_PROFILE=",
		"AWS_DEFAULT_PROFILE=",
		"AWS_REGION=" + region,
		"AWS_ENDPOINT_URL=" + s.endpoint,
		"AWS_ENDPOINT_URL_S3=" + s.endpoint,
		"AWS_EC2_METADATA_DISABLED=true",
		"AWS_CONFIG_FILE=" + os.DevNull,
		"AWS_SHARED_CREDENTIALS_FILE=" + os.DevNull,
	}
}

// Setenv applies Env to this process until the test ends. The test cannot be parallel.
func (s *Server) Setenv(t testing.TB) {
	for _, variable := range s.Env() {
		name, value, _ := strings.Cut(variable, "=")
		t.Setenv(name, value)
	}
}
