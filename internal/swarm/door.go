package swarm

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/anacrolix/torrent"
)

// The pauses before a named peer is dialled again.
const (
	firstRedial = 100 * time.Millisecond
	lastRedial  = 5 * time.Second
)

// network is all that a member asks of the system in order to meet peers.
type network interface {
	listen(address string) (net.Listener, error)
	dial(ctx context.Context, address string) (net.Conn, error)
}

type tcp struct{}

func (tcp) listen(address string) (net.Listener, error) { return net.Listen("tcp", address) }

func (tcp) dial(ctx context.Context, address string) (net.Conn, error) {
	return (&net.Dialer{Timeout: handshakeTimeout}).DialContext(ctx, "tcp", address)
}

// door is the engine's only way to peers, in both directions.
type door struct {
	net.Listener
	member *Member
}

func (d door) Accept() (net.Conn, error) {
	conn, err := d.Listener.Accept()
	if err != nil {
		time.Sleep(firstRedial) // The engine tries again at once.
		return nil, err
	}
	return d.member.connect(conn), nil
}

func (door) DialerNetwork() string { return "tcp" }

// Dial hands over the connection to a named peer. Any other address is a tracker's.
func (d door) Dial(ctx context.Context, address string) (net.Conn, error) {
	m := d.member
	m.mu.Lock()
	dialled := m.dialled[address]
	delete(m.dialled, address)
	m.mu.Unlock()
	if dialled != nil {
		return dialled, nil
	}
	if len(m.opts.Trackers) == 0 {
		return nil, errors.New("the user did not name this peer")
	}
	conn, err := m.opts.network.dial(ctx, address)
	if err != nil {
		return nil, err
	}
	return m.connect(conn), nil
}

// keepConnected dials a named peer whenever there is no connection to it, either way.
func (m *Member) keepConnected(address string) {
	tried := sync.OnceFunc(func() { m.update(func() { m.untried-- }) })
	warn := sync.OnceFunc(func() {
		m.report(fmt.Errorf("the peer at %s does not answer for this torrent; it will be dialled again", address))
	})
	var id peerID
	for pause := firstRedial; id != m.id; pause = min(2*pause, lastRedial) {
		began := time.Now()
		if !m.connectedTo(id) {
			id = m.visit(address, tried)
		}
		if tried(); id == (peerID{}) && pause == lastRedial {
			warn()
		}
		if time.Since(began) > handshakeTimeout+lastRedial {
			pause = firstRedial
		}
		select {
		case <-m.life.Done():
			return
		case <-time.After(pause):
		}
	}
}

func (m *Member) connectedTo(id peerID) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	for p := range m.peers {
		if p.id == id {
			return true
		}
	}
	return false
}

// visit lasts as long as one connection, and returns who was at the address.
func (m *Member) visit(address string, introduced func()) peerID {
	conn, err := m.opts.network.dial(m.life, address)
	if err != nil {
		return peerID{}
	}
	p, resolved := m.connect(conn), conn.RemoteAddr().String()
	m.update(func() { m.dialled[resolved] = p })
	m.engine.AddPeers([]torrent.PeerInfo{{Addr: torrent.StringAddr(resolved), Source: torrent.PeerSourceDirect, Trusted: true}})
	select {
	case <-p.introduced:
		introduced()
	case <-p.gone:
	}
	<-p.gone
	m.update(func() {
		if m.dialled[resolved] == p {
			delete(m.dialled, resolved)
		}
	})
	return p.id
}
