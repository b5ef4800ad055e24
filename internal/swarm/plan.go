package swarm

import (
	"maps"
	"math/rand/v2"
	"slices"
	"time"
)

const (
	// planInterval is how often waits are looked at while nothing happens.
	planInterval = 100 * time.Millisecond
	// joinGrace is how long the origin is left alone for peers to answer first.
	joinGrace = time.Second

	// The window has a few pieces for each peer, so that they seldom pick the same.
	windowPerPeer = 4
	minWindow     = 2 * maxRoom
	maxWindow     = 512
)

func (m *Member) keepPlanning() {
	timer := time.NewTimer(planInterval)
	defer timer.Stop()
	for {
		m.mu.Lock()
		round := planner{Member: m, now: time.Now(), next: planInterval}
		busy := m.life.Err() == nil && round.plan()
		m.arrived.Broadcast() // Readers have deadlines too.
		m.mu.Unlock()
		if timer.Stop(); busy {
			timer.Reset(round.next)
		}
		select {
		case <-m.life.Done():
			return
		case <-m.wake:
		case <-timer.C:
		}
	}
}

// planner is one round of decisions, under the member's lock.
type planner struct {
	*Member
	now  time.Time
	next time.Duration // until the next round, at most

	fromPeers, firstCopies, unaided tally
}

// tally counts pieces under way. Prefetching gets only the room that misses leave.
type tally struct{ all, missed int }

func (t *tally) add(missed bool) {
	if t.all++; missed {
		t.missed++
	}
}

func (t tally) fits(r room, missed bool) bool { return t.all < r.size || missed && t.missed < r.size }

// plan returns whether anything is left to do.
func (r *planner) plan() (busy bool) {
	r.grantUploads(r.now)
	wanted := shuffled(slices.Collect(maps.Keys(r.missed)))
	for number := range r.active {
		if r.review(number); r.pieces[number].claimed { // Others count on it, wanted or not.
			wanted = append(wanted, number)
		}
	}
	wanted = append(wanted, shuffled(r.window())...)
	for _, number := range wanted {
		if !r.store.has(number) && r.storeErr == nil {
			r.pursue(number)
		}
	}
	return len(wanted)+len(r.active)+len(r.waiting) > 0
}

func shuffled(numbers []int) []int {
	rand.Shuffle(len(numbers), func(i, j int) { numbers[i], numbers[j] = numbers[j], numbers[i] })
	return numbers
}

// window returns the first pieces that prefetching lacks.
func (r *planner) window() (numbers []int) {
	for r.head < r.limit && r.store.has(r.head) {
		r.head++
	}
	end := r.limit
	if r.head < r.hot {
		end = min(end, r.hot)
	}
	size := min(maxWindow, max(minWindow, windowPerPeer*len(r.peers)))
	for number := r.head; number < end && len(numbers) < size; number++ {
		if !r.store.has(number) {
			numbers = append(numbers, number)
		}
	}
	return numbers
}

// review gives up on a peer that takes too long over a piece, and counts the piece.
func (r *planner) review(number int) {
	p, missed := &r.pieces[number], r.missed[number] > 0
	if from := p.from; from != nil {
		lastBlock := r.born.Add(time.Duration(from.lastBlock.Load()))
		if p.granted && lastBlock.After(r.lastHope) {
			r.lastHope = lastBlock
		}
		switch patience := r.opts.Patience; {
		case p.granted && (min(r.now.Sub(p.grantedAt), r.now.Sub(lastBlock)) > patience || r.trickles(number)):
			r.shun(from, r.now)
			r.dismiss(from)
		case !p.granted && r.now.Sub(p.askedAt) > 2*patience:
			r.shun(from, r.now)
			r.unask(number)
		case !p.granted && missed && !p.urgent:
			p.urgent = true
			from.tell(verbAskUrgent, number)
		}
	}
	switch {
	case p.alone && p.fetch != nil:
		r.unaided.add(missed)
	case p.claimed:
		r.firstCopies.add(missed)
	case p.from != nil:
		r.fromPeers.add(missed)
	case p.fetch == nil:
		delete(r.active, number)
	}
}

// trickles reports whether a piece comes too slowly, from a peer that is not the only one to have it.
func (r *planner) trickles(number int) bool {
	p := &r.pieces[number]
	return r.now.Sub(p.grantedAt) > r.pieceTime() &&
		r.holder(number, func(other *peer) bool { return other != p.from && !r.slow(other, r.now) }) != nil
}
