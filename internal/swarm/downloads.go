package swarm

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/anacrolix/torrent"
	pp "github.com/anacrolix/torrent/peer_protocol"
)

// downloads is what a member wants, and what it is doing about that.
type downloads struct {
	pieces []piece
	missed map[int]int  // by piece: the readers that wait for it
	active map[int]bool // pieces that may be claimed, asked for or being fetched

	// Prefetching takes the pieces before limit, and first those before hot.
	// All before head are here.
	head, hot, limit int

	peerRoom, firstRoom room      // for pieces from peers, and for first copies
	lastHope            time.Time // when something came, or a peer in good standing was asked
	lastPiece           time.Time // when a whole one came
	storeErr            error
}

// piece is the state of one that is not here yet.
type piece struct {
	from               *peer // who has been asked
	askedAt, grantedAt time.Time
	urgent, granted    bool
	mixed              bool // an earlier peer may have sent some of it

	claimed  bool
	mayFetch time.Time // when the claim has been out for long enough
	fetch    *originFetch

	claims       []claim
	firstClaimed time.Time

	missedAt time.Time // since when a reader has been kept waiting by others
	alone    bool      // the origin is asked, whatever peers say
	doubted  bool      // the origin's bytes have been given up in favour of peers'
}

func newDownloads(count int) downloads {
	return downloads{pieces: make([]piece, count), missed: map[int]int{}, active: map[int]bool{}, peerRoom: newRoom(4), firstRoom: newRoom(1)}
}

// checked is for a piece that peers have filled.
func (m *Member) checked(number int) {
	var blamed *peer
	m.update(func() {
		switch p := &m.pieces[number]; {
		case m.store.has(number):
			if p.granted && p.from.seed {
				m.firstRoom.adapt(time.Since(p.mayFetch))
			} else if p.granted {
				m.peerRoom.adapt(time.Since(p.askedAt))
			}
			m.settle(number)
		case p.mixed: // The engine asks the same peer for all of it again.
			p.mixed = false
		case p.granted:
			blamed = p.from
			m.hold(blamed, record{banned: true})
			m.dismiss(blamed)
			p.mixed = false
		}
	})
	if blamed != nil {
		m.report(fmt.Errorf("the peer at %s sent wrong bytes, and is dropped", blamed.RemoteAddr()))
	}
}

// failStore stops all fetching until a reader has heard of the error.
func (m *Member) failStore(err error) {
	m.update(func() {
		m.storeErr = err
		for number := range m.active {
			if p := &m.pieces[number]; p.granted { // The engine would ask again without end.
				m.dismiss(p.from)
			}
		}
	})
	m.report(err)
}

// The methods below need m.mu.

// hopeless reports whether a reader has waited for peers long enough. Each peer that
// is asked gets its chance, but peers that take turns at failing must not add up without end.
func (m *Member) hopeless(began time.Time) bool {
	const quiet, fruitless = 3, 9 // times the patience
	idle := func(since time.Time) time.Duration { return min(time.Since(began), time.Since(since)) }
	return idle(m.lastHope) > quiet*m.opts.Patience || idle(m.lastPiece)-m.pieceTime() > fruitless*m.opts.Patience
}

// pieceTime is how long the slowest acceptable peer takes over a piece.
func (m *Member) pieceTime() time.Duration {
	return m.opts.Patience * time.Duration(m.store.info.PieceSize/minPieceSize)
}

// holder picks, among the peers of a kind that have a piece, one that has the least to do for this member.
func (m *Member) holder(number int, suits func(*peer) bool) (best *peer) {
	ties := 0
	for p := range m.peers {
		if !p.has(number) || p.extension == 0 && !p.unchoked || !suits(p) || best != nil && p.asked > best.asked {
			continue
		}
		if best == nil || p.asked < best.asked {
			ties = 0
		}
		if ties++; rand.IntN(ties) == 0 {
			best = p
		}
	}
	return best
}

func (m *Member) slow(p *peer, now time.Time) bool {
	return now.Before(m.records[p.identity()].slowUntil)
}

// shun makes a peer the last resort for a while.
func (m *Member) shun(p *peer, now time.Time) {
	m.hold(p, record{slowUntil: now.Add(6 * m.opts.Patience)})
}

// dismiss closes a connection, which alone takes the engine's requests back from it.
func (m *Member) dismiss(p *peer) {
	p.drop()
	m.leave(p)
}

func (m *Member) ask(number int, from *peer, now time.Time) {
	p := &m.pieces[number]
	p.from, p.askedAt, p.urgent, m.active[number] = from, now, m.missed[number] > 0, true
	if from.asked++; !m.slow(from, now) {
		m.lastHope = now
	}
	switch {
	case from.extension == 0:
		m.begin(number, from)
	case p.urgent:
		from.tell(verbAskUrgent, number)
	default:
		from.tell(verbAsk, number)
	}
}

// begin lets the engine know that one peer has a piece, which it then requests there.
func (m *Member) begin(number int, from *peer) {
	p := &m.pieces[number]
	if p.from != from || p.granted || m.life.Err() != nil {
		return
	}
	p.granted, p.grantedAt = true, time.Now()
	priority := torrent.PiecePriorityNormal
	if p.urgent {
		priority = torrent.PiecePriorityNow
	}
	m.engine.Piece(number).SetPriority(priority)
	go from.prompt(message(pp.Have, encodeNumber(number)))
}

func (m *Member) unask(number int) {
	p := &m.pieces[number]
	if p.from == nil {
		return
	}
	if m.store.has(number) {
		p.from.tell(verbDone, number)
	} else {
		p.from.tell(verbWithdraw, number)
	}
	p.from.asked--
	p.from, p.mixed, p.granted = nil, p.mixed || p.granted, false
}

// reconsider may move an ask that still waits its turn to a peer that has just got
// the piece. It does so as often as keeps the askers spread evenly over the holders.
func (m *Member) reconsider(number int, newcomer *peer) {
	p, now := &m.pieces[number], time.Now()
	if p.from == nil || p.from == newcomer || p.granted || newcomer.extension == 0 || m.slow(newcomer, now) {
		return
	}
	holders := 0
	for other := range m.peers {
		if other.has(number) && !other.seed {
			holders++
		}
	}
	if p.from.seed {
		m.unask(number)
	} else if rand.IntN(max(1, holders)) == 0 {
		m.unask(number)
		m.ask(number, newcomer, now)
	}
}

// settle ends all efforts for a piece that is here.
func (m *Member) settle(number int) {
	p := &m.pieces[number]
	m.release(number)
	m.unask(number)
	for _, c := range p.claims {
		c.by.claims--
	}
	*p = piece{doubted: p.doubted}
	delete(m.active, number)
	m.lastPiece = time.Now()
	m.lastHope = m.lastPiece
	m.arrived.Broadcast()
}

// showEngine has the engine announce a piece that came or went without it.
func (m *Member) showEngine(number int) {
	if m.life.Err() == nil {
		m.engine.Piece(number).UpdateCompletion()
		m.engine.Piece(number).SetPriority(torrent.PiecePriorityNone)
	}
}
