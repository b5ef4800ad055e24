package swarm

import "time"

// pursue takes the next step for a piece, if there is room for one.
func (r *planner) pursue(number int) {
	p, missed := &r.pieces[number], r.missed[number] > 0
	if r.store.state(number) == barred || missed && r.overdue(number) {
		p.alone = true
		if p.fetch == nil && r.origin.usable(r.now) && r.unaided.fits(r.firstRoom, missed) {
			r.unaided.add(missed)
			r.claim(number, r.now)
			r.startFetch(number)
		}
	}
	if r.store.state(number) == barred {
		return
	}
	if (p.from != nil || r.seek(number, missed)) && missed && p.missedAt.IsZero() {
		p.missedAt = r.now
	}
}

// overdue reports whether a reader has waited long enough for the swarm. Members
// differ in that, so that the first to go to the origin can supply the others.
func (r *planner) overdue(number int) bool {
	since, patience := r.pieces[number].missedAt, r.patience(r.now)
	return !since.IsZero() && r.now.Sub(since) > patience+time.Duration(rank(r.id, number)%uint64(patience))
}

// seek looks for a piece in the swarm, and returns whether
// the piece now waits for others, rather than for room.
func (r *planner) seek(number int, missed bool) (waits bool) {
	p := &r.pieces[number]
	if !p.claimed && !r.fromPeers.fits(r.peerRoom, missed) && !r.firstCopies.fits(r.firstRoom, missed) {
		return false
	}
	holder := r.holder(number, func(other *peer) bool { return !other.seed && !r.slow(other, r.now) })
	if holder == nil {
		return r.getFirstCopy(number, missed)
	}
	if !p.alone {
		r.release(number)
	}
	if !r.fromPeers.fits(r.peerRoom, missed) {
		return false
	}
	r.fromPeers.add(missed)
	r.ask(number, holder, r.now)
	return true
}

// getFirstCopy is seek for a piece that no good peer has.
func (r *planner) getFirstCopy(number int, missed bool) (waits bool) {
	p := &r.pieces[number]
	seed := r.holder(number, func(other *peer) bool { return !r.slow(other, r.now) })
	originFails := !r.origin.usable(r.now) || p.fetch != nil && r.now.Sub(p.fetch.began) > r.opts.Patience
	if seed == nil && (originFails || r.origin.err != nil) {
		seed = r.holder(number, func(*peer) bool { return true })
	}
	switch {
	case p.fetch != nil && (seed == nil || !originFails):
		return true
	case seed == nil && originFails:
		r.release(number)
		return true
	case p.claimed:
	case r.claimedByOther(p, r.now), r.untried > 0 && r.now.Sub(r.born) < joinGrace:
		return true
	case r.firstCopies.fits(r.firstRoom, missed):
		r.firstCopies.add(missed)
		r.claim(number, r.now)
	default:
		return false
	}
	switch {
	case r.now.Before(p.mayFetch):
		r.next = min(r.next, p.mayFetch.Sub(r.now))
	case seed != nil:
		r.ask(number, seed, r.now)
	default:
		r.startFetch(number)
	}
	return true
}

// patience is how long others get to bring a piece. Turning to an origin that is
// itself slow would only load it further, so that is allowed for, within limits.
func (m *Member) patience(now time.Time) time.Duration {
	slowest := m.origin.took
	if m.origin.fetching > 0 {
		slowest = max(slowest, now.Sub(m.origin.busySince))
	}
	return min(max(m.opts.Patience, 2*slowest), 4*m.opts.Patience)
}
