package swarm

import (
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"
)

// claimGrace is how long a claim is out before it is acted on, for rival ones to arrive.
const claimGrace = 20 * time.Millisecond

// claim is a peer's word that it is getting a piece from a seed or the origin.
type claim struct {
	by *peer
	at time.Time
}

// The methods below need m.mu.

// claim tells the peers that this member gets the first copy of a piece.
func (m *Member) claim(number int, now time.Time) {
	p := &m.pieces[number]
	p.claimed, p.mayFetch, m.active[number] = true, now, true
	for other := range m.peers {
		if other.extension != 0 && !other.seed {
			other.tell(verbClaim, number)
			p.mayFetch = now.Add(claimGrace)
		}
	}
}

func (m *Member) repeatClaims(to *peer) {
	for number := range m.active {
		if m.pieces[number].claimed && !to.seed {
			to.tell(verbClaim, number)
		}
	}
}

// release gives up getting the first copy of a piece. What a seed has begun to send goes on.
func (m *Member) release(number int) {
	p := &m.pieces[number]
	if p.fetch != nil {
		p.fetch.cancel()
		p.fetch = nil
	}
	if p.from != nil && p.from.seed && !p.granted {
		m.unask(number)
	}
	if p.claimed && m.store.state(number) != shared { // Otherwise the piece's announcement says it.
		for other := range m.peers {
			if !other.seed {
				other.tell(verbRelease, number)
			}
		}
	}
	p.claimed = false
}

// noteClaim yields to a rival of lower rank, as the rival does in the other case.
func (m *Member) noteClaim(by *peer, number int) {
	p, now := &m.pieces[number], time.Now()
	if m.forgetClaim(by, number); m.store.has(number) || by.claims >= maxPending {
		return
	}
	p.claims = append(p.claims, claim{by, now})
	by.claims++
	if p.firstClaimed.IsZero() {
		p.firstClaimed = now
	}
	if p.claimed && !p.alone && !p.granted && m.claimedByOther(p, now) && rank(by.id, number) < rank(m.id, number) {
		m.release(number)
	}
}

// rank differs from piece to piece, so that no member wins them all.
func rank(id peerID, number int) uint64 { return xxhash.Sum64(append(id[:], encodeNumber(number)...)) }

func (m *Member) forgetClaim(by *peer, number int) {
	p := &m.pieces[number]
	if i := slices.IndexFunc(p.claims, func(c claim) bool { return c.by == by }); i >= 0 {
		p.claims = slices.Delete(p.claims, i, i+1)
		by.claims--
	}
}

// claimedByOther reports whether a peer's claim is still worth waiting for.
// Renewing one cannot hold a piece back for ever.
func (m *Member) claimedByOther(p *piece, now time.Time) bool {
	const renewals = 3
	patience := m.patience(now)
	return now.Sub(p.firstClaimed) < renewals*patience &&
		slices.ContainsFunc(p.claims, func(c claim) bool { return now.Sub(c.at) < patience })
}
