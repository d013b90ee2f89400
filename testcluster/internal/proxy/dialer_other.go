//go:build !linux

package proxy

import "net"

func dialerOf(net.Conn) Socket { return orphan }
