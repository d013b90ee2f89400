package soak

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster/internal/proxy"
)

const clientPort, httpPort, peerPort = 7400, 8400, 9400

// namespaces gives each node a network namespace, on a bridge in the soak's own,
// where the clients and the tier are too. None has a route beyond the bridge.
// They are mounted where only the soak sees them, and so end with it, however it ends.
type namespaces struct {
	dir   string
	front *proxy.Proxy
}

// ipOf gives addresses that are reserved for examples. That of the clients is the bridge's first.
func ipOf(h host) string { return fmt.Sprint("192.0.2.", 1+slices.Index(allHosts, h)) }

func newNamespaces(t testing.TB) *namespaces {
	if interfaces, err := net.Interfaces(); err != nil || slices.ContainsFunc(interfaces, func(i net.Interface) bool { return i.Flags&net.FlagUp != 0 }) {
		t.Fatalf("the soak is not in a fresh network namespace: it has %v (%v)", interfaces, err)
	}
	n := &namespaces{dir: t.TempDir()}
	setUp := func(h host, script string, args ...any) {
		if err := n.feed(h, fmt.Sprintf(script, args...), "ip", "-batch", "-"); err != nil {
			t.Fatal(err)
		}
	}
	setUp(clientHost, "link set lo up\nlink add hub up type bridge\naddress add %s/24 dev hub\naddress add %s/24 dev hub\n", ipOf(clientHost), ipOf(tierHost))
	for _, h := range nodeHosts {
		file := filepath.Join(n.dir, string(h))
		if err := os.WriteFile(file, nil, 0o600); err != nil {
			t.Fatal(err)
		}
		if err := n.feed(clientHost, "", "unshare", "--net="+file, "true"); err != nil {
			t.Fatal(err)
		}
		unmountLater(t, file)
		setUp(clientHost, "link add %s up master hub type veth peer name eth0 netns %s\n", h, file)
		setUp(h, "link set lo up\nlink set eth0 up\naddress add %s/24 dev eth0\n", ipOf(h))
	}
	n.front = newProxy(t, ipOf(tierHost))
	return n
}

func (n *namespaces) on(h host, command []string) []string {
	if !slices.Contains(nodeHosts, h) {
		return command
	}
	return append([]string{"nsenter", "--net=" + filepath.Join(n.dir, string(h))}, command...)
}

// feed runs a command on a host, with script as its input.
func (n *namespaces) feed(h host, script string, command ...string) error {
	command = n.on(h, command)
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Stdin = strings.NewReader(script)
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%v with %q: %w: %s", command, script, err, output)
	}
	return nil
}

func (n *namespaces) addresses(h host) node.Addresses {
	at := func(port int) string { return fmt.Sprint(ipOf(h), ":", port) }
	return node.Addresses{Client: at(clientPort), HTTP: at(httpPort), Peer: at(peerPort)}
}

func (n *namespaces) command(h host, remuda []string) []string {
	return n.on(h, append(remuda, "--listen", n.addresses(h).Client, "--insecure"))
}

func (n *namespaces) route(host, int, node.Addresses) {}

func (n *namespaces) tier() *proxy.Proxy { return n.front }

// cut drops packets where they arrive, since a sender would hear of its own firewall.
func (n *namespaces) cut(links []link) error {
	for _, h := range append(slices.Clone(nodeHosts), clientHost) {
		var rules strings.Builder
		for _, l := range links {
			if l.to == h || l.to == tierHost && h == clientHost {
				fmt.Fprintf(&rules, "ip saddr %s ip daddr %s %s drop\n", ipOf(l.from), ipOf(l.to), n.portsOf(l))
			}
		}
		script := "flush ruleset\ntable ip soak {\nchain cuts {\ntype filter hook input priority 0\n" + rules.String() + "}\n}\n"
		if err := n.feed(h, script, "nft", "-f", "-"); err != nil {
			return err
		}
	}
	return nil
}

func (n *namespaces) portsOf(l link) string {
	if !l.dialsOnly || l.to == tierHost {
		return ""
	}
	return fmt.Sprintf("tcp dport { %d, %d, %d }", clientPort, httpPort, peerPort)
}

// mountDisk returns a file system that is small enough to fill.
func mountDisk(t testing.TB) string {
	dir := t.TempDir()
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprint("size=", diskBytes)); err != nil {
		t.Fatalf("mount a tmpfs: %v", err)
	}
	unmountLater(t, dir)
	return dir
}

func unmountLater(t testing.TB, path string) {
	t.Cleanup(func() {
		if err := syscall.Unmount(path, syscall.MNT_DETACH); err != nil {
			t.Error(err)
		}
	})
}
