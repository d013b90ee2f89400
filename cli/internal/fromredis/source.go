package fromredis

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
)

// PasswordVariable names the environment variable that keeps a password off the command line.
const PasswordVariable = "REMUDA_REDIS_PASSWORD"

// Source says which Redis to read, and how.
type Source struct {
	// Match is a glob pattern that keys must match, or empty for all keys.
	Match                        string
	ConnectTimeout, ReplyTimeout time.Duration
	// CheckCleartext, unless it is nil, may refuse an IP:PORT that the password would go to without TLS.
	CheckCleartext func(address string) error

	host, port, user, password string
	db                         int
	tls                        bool
}

var urlStart = regexp.MustCompile(`(?i)^\s*([a-z][a-z0-9+.-]*://|rediss?:)`)

// IsURL is true of mistyped URLs too, whose password an error about a file would print.
func IsURL(argument string) bool { return urlStart.MatchString(argument) }

// ParseURL uses password if the URL has none. Its errors quote nothing, since
// any part of a malformed URL may be part of a password.
func ParseURL(text, password string) (Source, error) {
	bad := func(why string) (Source, error) {
		return Source{}, fmt.Errorf("the URL %s: write redis://[USER:PASSWORD@]HOST:PORT[/DB], or rediss:// for TLS", why)
	}
	u, err := url.Parse(strings.TrimSpace(text))
	switch {
	case err == nil && u.Scheme != "redis" && u.Scheme != "rediss":
		return bad("has an unknown scheme")
	case err != nil, strings.ContainsAny(text, "?#"), strings.Contains(u.Path, "@"):
		return bad("is malformed, or has options, or a password that needs percent-encoding or " + PasswordVariable)
	case u.Hostname() == "":
		return bad("names no host")
	}
	s := Source{host: u.Hostname(), port: cmp.Or(u.Port(), "6379"), user: u.User.Username(), tls: u.Scheme == "rediss"}
	if port, err := strconv.ParseUint(s.port, 10, 16); err != nil || port == 0 {
		return bad("has a port that is not from 1 to 65535")
	}
	if s.db, err = strconv.Atoi(cmp.Or(strings.Trim(u.Path, "/"), "0")); err != nil || s.db < 0 {
		return bad("has a database that is not a number from 0 up")
	}
	own, _ := u.User.Password()
	s.password = cmp.Or(own, password)
	return s, nil
}

func (s Source) address() string { return net.JoinHostPort(s.host, s.port) }

// The library's log would repeat our errors on standard error.
var silence = sync.OnceFunc(logging.Disable)

// open returns a client of one server, which connects on its first use.
func (s Source) open(address string) *redis.Client {
	silence()
	options := &redis.Options{
		Addr: address, Username: s.user, Password: s.password, DB: s.db,
		Protocol:    2, // which keeps the order of a hash's fields
		DialTimeout: s.ConnectTimeout, ReadTimeout: s.ConnectTimeout, DialerRetries: 1, MaxRetries: -1,
		PoolSize: 1, DisableIdentity: true,
	}
	if s.tls {
		// A cluster may announce addresses where its certificate has only the name in the URL.
		name, _, _ := net.SplitHostPort(address)
		if net.ParseIP(name) != nil {
			name = s.host
		}
		options.TLSConfig = &tls.Config{ServerName: name, MinVersion: tls.VersionTLS12}
	} else if s.password != "" && s.CheckCleartext != nil {
		check := func(_, resolved string, _ syscall.RawConn) error {
			if err := s.CheckCleartext(resolved); err != nil {
				return fmt.Errorf("%w: rediss:// uses TLS", err)
			}
			return nil
		}
		options.Dialer = (&net.Dialer{Timeout: s.ConnectTimeout, Control: check}).DialContext
	}
	return redis.NewClient(options)
}

// blame names the server that an error came from, and says what may help.
func (s Source) blame(address string, err error) error {
	// An unknown command is echoed with its arguments, which for AUTH are secret.
	text, _, _ := strings.Cut(err.Error(), ", with args beginning with")
	_, unverified := errors.AsType[*tls.CertificateVerificationError](err)
	dial, _ := errors.AsType[*net.OpError](err)
	switch {
	case redis.IsAuthError(err) && s.password == "":
		return fmt.Errorf("the Redis at %s needs a password: put it in %s, or in the URL", address, PasswordVariable)
	case redis.IsAuthError(err):
		return fmt.Errorf("the Redis at %s refuses the user name or password", address)
	case unverified:
		return fmt.Errorf("can't trust the Redis at %s: %s; SSL_CERT_FILE may name your own authority", address, text)
	case dial != nil && dial.Op == "dial":
		return fmt.Errorf("can't reach Redis at %s: %w", address, dial.Err)
	case isReply(err), errors.Is(err, errResharding), errors.Is(err, errNoData):
		return fmt.Errorf("the Redis at %s: %s", address, text)
	}
	return fmt.Errorf("no answer from Redis at %s (is it running, and does it need rediss:// or redis://?): %.200s", address, text)
}

// isReply reports whether an error is the server's answer, and not a failure to get one.
func isReply(err error) bool {
	_, ok := errors.AsType[redis.Error](err)
	return ok
}
