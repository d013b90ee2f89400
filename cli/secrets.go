package cli

import (
	"errors"
	"io"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/node"
)

// maxSecretFile stops a read of the wrong file, such as /dev/urandom.
const maxSecretFile = 4 << 10

// secret is never a flag's value, which the process list and the shell's history would show.
type secret struct{ name, variable, purpose string }

var (
	clusterSecret = secret{"cluster-secret-file", "REMUDA_CLUSTER_SECRET", "the secret that the nodes share"}
	dataPassword  = secret{"password-file", "REMUDA_PASSWORD", "the clients' password"}
	adminToken    = secret{"admin-token-file", "REMUDA_ADMIN_TOKEN", "the HTTP API's token"}
)

func (s secret) flag() cli.Flag {
	return &cli.StringFlag{Name: s.name, TakesFile: true, Usage: "the `FILE` with " + s.purpose + ", unless " + s.variable + " holds it"}
}

// read does not quote the path in an error, since that may be the secret itself, given by mistake.
func (s secret) read(c *cli.Context) (string, error) {
	if c.String(s.name) == "" {
		return strings.TrimRight(os.Getenv(s.variable), "\r\n"), nil
	}
	var content []byte
	file, err := os.Open(c.String(s.name))
	if err == nil {
		defer file.Close()
		content, err = io.ReadAll(io.LimitReader(file, maxSecretFile+1))
	}
	text := strings.TrimRight(strings.TrimPrefix(string(content), "\uFEFF"), "\r\n")
	switch {
	case err != nil:
		return "", usagef("can't read the file that --%s names: %w", s.name, errors.Unwrap(err))
	case text == "" || len(content) > maxSecretFile:
		return "", usagef("the file that --%s names must hold 1 to %d bytes", s.name, maxSecretFile)
	}
	return text, nil
}

func pemFlag(name, usage string) cli.Flag {
	return &cli.StringFlag{Name: name, TakesFile: true, Usage: "the PEM `FILE` with " + usage}
}

func tlsFlags(certificate string) []cli.Flag {
	return []cli.Flag{
		pemFlag("tls-ca", "the authorities of the nodes' certificates, in place of the system's"),
		pemFlag("tls-cert", certificate), pemFlag("tls-key", "the key of --tls-cert"),
	}
}

func tlsFiles(c *cli.Context) node.TLSFiles {
	return node.TLSFiles{Cert: c.String("tls-cert"), Key: c.String("tls-key"), CA: c.String("tls-ca")}
}
