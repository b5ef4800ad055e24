package main

import (
	"context"
	"net"
	"sync"
	"time"
)

// host is a machine on a switch: all its connections share one line each way.
type host struct{ up, down line }

func newHost(bitsPerSecond float64) *host {
	return &host{line{bitsPerSecond: bitsPerSecond}, line{bitsPerSecond: bitsPerSecond}}
}

// network carries connections between hosts over loopback, until its context ends.
type network struct {
	ctx     context.Context
	running sync.WaitGroup
}

// route returns the address at which one host reaches another's server.
func (n *network) route(from, to *host, server string) (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	context.AfterFunc(n.ctx, func() { listener.Close() })
	n.running.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			n.running.Go(func() { n.connect(near, from, to, server) })
		}
	})
	return listener.Addr().String(), nil
}

func (n *network) connect(near net.Conn, from, to *host, server string) {
	defer near.Close()
	defer context.AfterFunc(n.ctx, func() { near.Close() })()
	far, err := new(net.Dialer).DialContext(n.ctx, "tcp", server)
	if err != nil {
		return
	}
	defer far.Close()
	n.running.Go(func() { carry(near, far, &to.up, &from.down) })
	carry(far, near, &from.up, &to.down)
}

// carry passes on each packet once both lines have had room for it.
func carry(to, from net.Conn, up, down *line) {
	defer to.Close()
	packet := make([]byte, linkPacket)
	for {
		size, err := from.Read(packet)
		if err != nil {
			return
		}
		sent, received := up.reserve(size, time.Time{}), down.reserve(size, time.Time{})
		time.Sleep(max(time.Until(sent), time.Until(received)))
		up.sent.Add(int64(size))
		if _, err := to.Write(packet[:size]); err != nil {
			return
		}
	}
}

// freeAddress returns an address on which a process that has yet to start can
// listen. Other sockets take their ports on 127.0.0.1, and so leave it free.
func freeAddress(number int) (string, error) {
	ip := net.IPv4(127, 1, byte(number/250), byte(1+number%250))
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: ip})
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}
