package swarm

import (
	"encoding/binary"
	"math"
	"time"

	pp "github.com/anacrolix/torrent/peer_protocol"
)

// receive keeps what is the member's business, passes on the messages that move
// blocks, and drops the rest. Some of those would have the engine dial strangers.
func (m *Member) receive(p *peer, whole []byte) error {
	if len(whole) == 4 { // It only keeps the connection alive.
		p.pass(whole)
		return nil
	}
	kind, body := pp.MessageType(whole[4]), whole[5:]
	switch kind {
	case pp.Request, pp.Cancel, pp.Reject:
		if len(body) != 12 || !m.isBlock(body, binary.BigEndian.Uint32(body[8:])) {
			return errProtocol
		}
		if kind == pp.Request && p.unanswered.Add(1) > maxUnanswered {
			return errProtocol
		}
		p.prompt(whole)
	case pp.Piece:
		if len(body) < 8 || !m.isBlock(body, uint32(len(body)-8)) {
			return errProtocol
		}
		p.lastBlock.Store(int64(time.Since(m.born)))
		p.prompt(whole)
	case pp.Choke, pp.Unchoke:
		p.prompt(message(kind))
		m.update(func() {
			// Other clients unchoke only the interested, and the engine knows of nothing to want.
			if p.unchoked = kind == pp.Unchoke; !p.unchoked {
				p.send(message(pp.Interested))
			}
		})
	case pp.Have, pp.Bitfield, pp.HaveAll, pp.HaveNone, pp.Extended:
		var err error
		m.update(func() { err = m.hear(p, kind, body) })
		return err
	}
	return nil
}

// isBlock reports whether the piece and offset that start body, and a length, name a block.
func (m *Member) isBlock(body []byte, length uint32) bool {
	number, ok := m.pieceNumber(body[:4])
	if !ok {
		return false
	}
	_, size := m.store.extent(number)
	return length > 0 && length <= blockSize && int64(binary.BigEndian.Uint32(body[4:]))+int64(length) <= size
}

func (m *Member) pieceNumber(encoded []byte) (int, bool) {
	if len(encoded) != 4 {
		return 0, false
	}
	number := binary.BigEndian.Uint32(encoded)
	return int(number), number < uint32(m.store.count())
}

// hear needs m.mu.
func (m *Member) hear(p *peer, kind pp.MessageType, body []byte) error {
	switch kind {
	case pp.Extended:
		return m.hearExtended(p, body)
	case pp.Have:
		number, ok := m.pieceNumber(body)
		if !ok {
			return errProtocol
		}
		p.gain(number)
		m.reconsider(number, p)
	case pp.HaveAll:
		for i := range p.pieces {
			p.pieces[i].Store(math.MaxUint32)
		}
	case pp.Bitfield:
		if len(body) != (m.store.count()+7)/8 {
			return errProtocol
		}
		for number := range m.store.count() {
			if body[number/8]&(0x80>>(number%8)) != 0 {
				p.gain(number)
			}
		}
	}
	if p.extension == 0 && !p.unchoked {
		p.send(message(pp.Interested))
	}
	p.introduce()
	return nil
}

func (m *Member) hearExtended(p *peer, body []byte) error {
	if len(body) > 0 && body[0] == pp.HandshakeExtendedID && p.extension == 0 {
		var handshake struct {
			Names map[string]int `bencode:"m"`
		}
		if err := decode(body[1:], &handshake); err != nil {
			return err
		}
		p.extension, p.seed = byte(handshake.Names[swarmExtension]), handshake.Names[seedExtension] != 0
		p.member.Store(p.extension != 0)
		m.repeatClaims(p)
		return nil
	}
	if len(body) < 2 || body[0] != swarmExtensionNumber || verb(body[1]) > verbDone {
		return nil // A later version may have more to say.
	}
	number, ok := m.pieceNumber(body[2:])
	if !ok {
		return errProtocol
	}
	switch v := verb(body[1]); v {
	case verbClaim:
		m.noteClaim(p, number)
	case verbRelease:
		m.forgetClaim(p, number)
	case verbAsk, verbAskUrgent:
		m.queueUpload(p, number, v == verbAskUrgent)
	case verbWithdraw, verbDone:
		m.endUpload(p, number, v == verbDone)
	case verbGrant:
		m.begin(number, p)
	}
	return nil
}
