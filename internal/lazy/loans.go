package lazy

import (
	"slices"
	"sort"
	"sync"

	"golang.org/x/sync/errgroup"

	"ovc.example/ovc/internal/segment"
)

const (
	// maxParallel bounds the goroutines of each step of one read.
	maxParallel = 16
	// lendStep is how much of a loan is read at a time.
	lendStep = 64 << 10
)

// need is a stretch of one segment.
type need struct {
	store              *Store
	number, start, end int
}

// missing appends the parts of a range of the store that cannot be read yet.
func (s *Store) missing(needs []need, start, end int64) []need {
	for number := s.numbers.find(start); number < len(s.parts); number++ {
		info := &s.index.Segments[number]
		if info.Start >= end {
			break
		}
		n := need{s, number, int(max(start, info.Start) - info.Start), int(min(end, info.End()) - info.Start)}
		if p := &s.parts[number]; !p.final.Load() && (!p.decoded.Load() || len(s.lenders(n)) > 0) {
			needs = append(needs, n)
		}
	}
	return needs
}

// prepare makes stretches readable, fetching side by side all that they need.
func prepare(needs []need) error {
	return inParallel(needs, func(n need) error {
		s := n.store
		if err := s.load(n.number); err != nil {
			return err
		}
		// A lender's own loans do not matter, since borrowed bytes are never lent on.
		if err := inParallel(s.lenders(n), s.load); err != nil {
			return err
		}
		return s.settle(n)
	})
}

func inParallel[T any](items []T, do func(T) error) error {
	if len(items) == 1 {
		return do(items[0])
	}
	var group errgroup.Group
	group.SetLimit(maxParallel)
	for _, item := range items {
		group.Go(func() error { return do(item) })
	}
	return group.Wait()
}

// overlapping returns where the pending loans within n are. It needs p.mu.
func (p *part) overlapping(n need) (first, after int) {
	first = sort.Search(len(p.loans), func(i int) bool { return p.loans[i].At+p.loans[i].Len > n.start })
	after = sort.Search(len(p.loans), func(i int) bool { return p.loans[i].At >= n.end })
	return first, after
}

func (s *Store) lenderOf(loan segment.Loan) int { return s.numbers.find(loan.From) }

// lenders lists the segments from which a stretch of a decoded one has yet to borrow.
func (s *Store) lenders(n need) (numbers []int) {
	p := &s.parts[n.number]
	p.mu.Lock()
	defer p.mu.Unlock()
	first, after := p.overlapping(n)
	for _, loan := range p.loans[first:after] {
		numbers = append(numbers, s.lenderOf(loan))
	}
	slices.Sort(numbers)
	return slices.Compact(numbers)
}

// settle adds the pending loans within n, whose lenders are decoded.
func (s *Store) settle(n need) (err error) {
	p := &s.parts[n.number]
	p.mu.Lock()
	defer p.mu.Unlock()
	first, after := p.overlapping(n)
	done := first
	for ; done < after; done++ {
		if err = s.settleLoan(p, s.index.Segments[n.number].Start, p.loans[done]); err != nil {
			break
		}
	}
	if p.loans = slices.Delete(p.loans, first, done); len(p.loans) == 0 {
		p.loans = nil
		s.finish(n.number)
	}
	return err
}

func (s *Store) settleLoan(p *part, start int64, loan segment.Loan) error {
	if p.broken != nil {
		return p.broken
	}
	buffer := stepPool.Get().(*[lendStep]byte)
	defer stepPool.Put(buffer)
	for done := 0; done < loan.Len; done += lendStep {
		step := segment.Loan{At: loan.At + done, Len: min(lendStep, loan.Len-done), From: loan.From + int64(done)}
		data, off := buffer[:step.Len], start+int64(step.At)
		err := s.read(data, off)
		if err == nil {
			err = s.addLoan(data, step)
		}
		if err == nil {
			err = s.write(data, off)
		}
		if err != nil {
			p.broken = err // A second try would add some bytes twice.
			return err
		}
	}
	return nil
}

var stepPool = sync.Pool{New: func() any { return new([lendStep]byte) }}

// addLoan adds the bytes of a decoded lender to data, which is as long as the loan.
func (s *Store) addLoan(data []byte, loan segment.Loan) error {
	lender := s.lenderOf(loan)
	if err := loan.CheckLender(s.parts[lender].borrowed, s.index.Segments[lender].Start); err != nil {
		return s.overlay.Named(err)
	}
	buffer := stepPool.Get().(*[lendStep]byte)
	defer stepPool.Put(buffer)
	for done := 0; done < len(data); done += lendStep {
		lent := buffer[:min(lendStep, len(data)-done)]
		if err := s.read(lent, loan.From+int64(done)); err != nil {
			return err
		}
		segment.Add(data[done:][:len(lent)], lent)
	}
	return nil
}
