package swarm

import (
	"encoding/binary"
	"net"
	"sync"
	"sync/atomic"

	pp "github.com/anacrolix/torrent/peer_protocol"
)

// The names in the extension handshake of BEP 10. The second only marks a seed.
const (
	swarmExtension = "ovc_swarm"
	seedExtension  = "ovc_seed"

	swarmExtensionNumber = 1 // for what this member receives
)

// verb is the first byte of a message of swarmExtension. A piece's number follows.
type verb byte

const (
	verbClaim     verb = iota // I am getting the swarm's first copy.
	verbRelease               // No longer.
	verbAsk                   // Tell me when it is my turn to request it.
	verbAskUrgent             // The same, and a reader waits.
	verbWithdraw              // No longer.
	verbGrant                 // It is your turn.
	verbDone                  // It has arrived, from you or elsewhere.
)

// peer is one connection. The member's lock guards what can change.
type peer struct {
	*wire
	id         peerID
	host       string        // its IP address
	introduced chan struct{} // closed once it has said what it has
	introduce  func()
	gone       chan struct{}

	extension byte        // its number for swarmExtension, or 0 for another kind of client
	member    atomic.Bool // extension is not 0, for the engine to read
	seed      bool
	unchoked  bool
	pieces    []atomic.Uint32 // a bit for each
	lastBlock atomic.Int64

	asked          int // pieces that this member waits for from it
	claims, queued int // its own that this member keeps
}

func (p *peer) has(number int) bool { return p.pieces[number/32].Load()>>(number%32)&1 != 0 }

func (p *peer) gain(number int) { p.pieces[number/32].Or(1 << (number % 32)) }

// Write is for the engine. It spares a member the news of a piece that it has
// itself, which is half of all messages.
func (p *peer) Write(data []byte) (int, error) {
	if len(data) == 9 && pp.MessageType(data[4]) == pp.Have && p.member.Load() && p.has(int(binary.BigEndian.Uint32(data[5:]))) {
		return len(data), nil
	}
	return p.wire.Write(data)
}

func (p *peer) tell(v verb, number int) {
	if p.extension != 0 {
		p.send(message(pp.Extended, []byte{p.extension, byte(v)}, encodeNumber(number)))
	}
}

// connect starts to read from a new connection.
func (m *Member) connect(conn net.Conn) *peer {
	p := &peer{wire: newWire(conn), introduced: make(chan struct{}), gone: make(chan struct{}), pieces: make([]atomic.Uint32, (m.store.count()+31)/32)}
	p.host, _, _ = net.SplitHostPort(conn.RemoteAddr().String())
	p.introduce = sync.OnceFunc(func() { close(p.introduced) })
	go func() {
		defer close(p.gone)
		defer m.update(func() { m.leave(p) })
		defer p.drop()
		defer m.untilClosed(p.drop)()
		handshake, err := p.handshake(m.store.infoHash)
		if err != nil || !m.admit(p, peerID(handshake[handshakeSize-len(p.id):])) {
			return
		}
		p.prompt(handshake)
		for err == nil {
			var whole []byte
			if whole, err = nextMessage(p.in); err == nil {
				err = m.receive(p, whole)
			}
		}
	}()
	return p
}
