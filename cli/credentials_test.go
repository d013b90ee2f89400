package cli

import (
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/node"
)

func TestSecretsStayOnLoopbackWithoutTLS(t *testing.T) {
	checkOf := func(args ...string) (check func(string) error) {
		commands := withCredentials([]*cli.Command{{Name: "look", Flags: []cli.Flag{addrFlag()}, Action: func(c *cli.Context) error {
			check = node.CredentialsFrom(c.Context).CheckCleartext
			return nil
		}}})
		if got := runWith(t, commands, "", args...); got != (outcome{}) {
			t.Fatalf("%q: %+v", args, got)
		}
		return check
	}
	check := checkOf("look")
	for address, allowed := range map[string]bool{
		"127.0.0.1:1": true, "127.8.9.1:1": true, "[::1]:1": true, "0.0.0.0:1": true, ":1": true,
		"192.0.2.1:1": false, "[2001:db8::1]:1": false, "[::ffff:192.0.2.1]:1": false, "unresolved:1": false, "": false,
	} {
		if err := check(address); (err == nil) != allowed {
			t.Errorf("%q: %v", address, err)
		}
	}
	if checkOf("look", "--insecure") != nil {
		t.Error("--insecure leaves the check on")
	}
}
