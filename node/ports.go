package node

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"strconv"
	"strings"
	"syscall"

	"github.com/remudadb/remuda/metaraft/view"
)

// A node's ports, as indexes.
const (
	clientPort = iota
	httpPort
	peerPort
	portCount
)

// portSpacing lies between the default numbers of a node's ports.
const portSpacing = 1000

// port is an Endpoint with its defaults filled in.
type port struct {
	listen address
	// advertise has no host for the machine's name, and no number for the one listened on.
	advertise address
	// flag is the one to change if the port can't be had.
	flag string
}

type address struct {
	host   string
	number int
}

func (a address) String() string { return net.JoinHostPort(a.host, strconv.Itoa(a.number)) }

func parseAddress(text string) (address, error) {
	host, digits, splitErr := net.SplitHostPort(text)
	number, numberErr := strconv.ParseUint(digits, 10, 16)
	if splitErr != nil || numberErr != nil {
		return address{}, fmt.Errorf("%q is not HOST:PORT, such as 127.0.0.1:7400", text)
	}
	return address{host, int(number)}, nil
}

// plus returns the address offset ports higher. Any free port stays any free port.
func (a address) plus(offset int) (address, error) {
	if a.number != 0 {
		a.number += offset
	}
	if a.number > math.MaxUint16 {
		return a, fmt.Errorf("--listen leaves no room for the port %d above it: choose a lower one", offset)
	}
	return a, nil
}

func (a address) everyInterface() bool { return a.host == "" || net.ParseIP(a.host).IsUnspecified() }

func parseAdvertised(text string) (address, error) {
	a, err := parseAddress(text)
	if err != nil {
		a = address{host: strings.Trim(text, "[]")}
	}
	strayColon := strings.Contains(a.host, ":") && net.ParseIP(a.host) == nil
	if strayColon || a.everyInterface() || view.ValidateAddress(address{a.host, 1}.String()) != nil {
		return a, fmt.Errorf("%q is not a HOST or HOST:PORT that others can dial", text)
	}
	return a, nil
}

// ports fills in the defaults of the endpoints.
func (c *Config) ports() (ports [portCount]port, err error) {
	prefixes := [portCount]string{"--", "--http-", "--peer-"}
	for i, endpoint := range [portCount]Endpoint{c.Client, c.HTTP, c.Peer} {
		p := &ports[i]
		if i == clientPort || endpoint.Listen != "" {
			p.flag = prefixes[i] + "listen"
			if p.listen, err = parseAddress(endpoint.Listen); err != nil {
				return ports, fmt.Errorf("%s %w", p.flag, err)
			}
			if !p.listen.everyInterface() {
				p.advertise.host = p.listen.host
			} else if i != clientPort && c.Client.Advertise != "" {
				p.advertise.host = ports[clientPort].advertise.host
			}
		} else {
			p.flag, p.advertise.host = "--listen", ports[clientPort].advertise.host
			if p.listen, err = ports[clientPort].listen.plus(i * portSpacing); err != nil {
				return ports, err
			}
		}
		if endpoint.Advertise != "" {
			if p.advertise, err = parseAdvertised(endpoint.Advertise); err != nil {
				return ports, fmt.Errorf("%sadvertise %w", prefixes[i], err)
			}
		}
	}
	return ports, nil
}

// open listens, and returns the address to advertise.
func (p port) open() (*net.TCPListener, string, error) {
	if p.advertise.host == "" {
		name, err := os.Hostname()
		if err != nil {
			return nil, "", fmt.Errorf("can't tell this machine's name (%w): set --advertise", err)
		}
		p.advertise.host = name
	}
	listener, err := net.Listen("tcp", p.listen.String())
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, "", fmt.Errorf("%s is in use: stop what listens there, or choose another port with %s", p.listen, p.flag)
	}
	if err != nil {
		return nil, "", fmt.Errorf("%w: choose another address with %s", err, p.flag)
	}
	p.advertise.number = cmp.Or(p.advertise.number, listener.Addr().(*net.TCPAddr).Port)
	return listener.(*net.TCPListener), p.advertise.String(), nil
}

// borrow returns another listener on the same socket. Once that is closed,
// connections wait in the socket's backlog for the next.
func borrow(listener *net.TCPListener) (net.Listener, error) {
	file, err := listener.File()
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return net.FileListener(file)
}
