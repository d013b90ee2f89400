package view

import (
	"fmt"
	"net"
	"regexp"
	"strconv"
)

// Names and addresses end up in logs, tables and URLs, so they are kept plain.
var (
	idPattern   = regexp.MustCompile(`^[0-9a-f]{40}$`)
	namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)
	hostPattern = regexp.MustCompile(`^[A-Za-z0-9._:-]{1,253}$`)
)

// ValidateName says why name can't be a node's, or returns nil.
func ValidateName(name string) error {
	if !namePattern.MatchString(name) {
		return fmt.Errorf("%.80q is not a node name: use 1 to 64 letters, digits, '.', '_' and '-', starting with a letter or digit", name)
	}
	return nil
}

// ValidateAddress says why address can't be dialled, or returns nil.
func ValidateAddress(address string) error {
	host, port, splitErr := net.SplitHostPort(address)
	number, portErr := strconv.ParseUint(port, 10, 16)
	if splitErr != nil || portErr != nil || number == 0 || !hostPattern.MatchString(host) {
		return fmt.Errorf("%.300q is not an address: write HOST:PORT, as in 127.0.0.1:7400", address)
	}
	return nil
}

// Validate says what is malformed in the node's id, name, role or addresses.
func (n *Node) Validate() error {
	if !idPattern.MatchString(string(n.ID)) {
		return fmt.Errorf("%.80q is not a node id", n.ID)
	}
	if n.Role != Meta && n.Role != Data {
		return fmt.Errorf("%.80q is not a role", n.Role)
	}
	for _, address := range []string{n.Address, n.HTTPAddress, n.PeerAddress} {
		if err := ValidateAddress(address); err != nil {
			return err
		}
	}
	return ValidateName(n.Name)
}
