package fromredis

import (
	"errors"
	"net"
	"strings"
	"testing"
	"time"
)

func TestThePasswordWaitsForTheCleartextCheck(t *testing.T) {
	port, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer port.Close()
	s, err := ParseURL("redis://"+port.Addr().String(), "secret")
	if err != nil {
		t.Fatal(err)
	}
	s.ConnectTimeout, s.CheckCleartext = 10*time.Second, func(string) error { return errors.New("not there") }
	if _, err := s.survey(t.Context()); err == nil || !strings.Contains(err.Error(), "not there: rediss://") {
		t.Error(err)
	}
}
