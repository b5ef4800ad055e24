//go:build linux

// Churn creates, checks and frees files and memory whose content it can verify.
// It reads one command at a time from the pipe /tmp/ask and answers on /tmp/answer:
//
//	run N    each worker takes N steps
//	start N  the same, and then they go on until the next command
//	check    verify everything, then again from the disk
//
// The answer is "ok" and the number of things held, or the first damage seen.
package main

import (
	"errors"
	"fmt"
	"log"
	"math"
	"math/rand/v2"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
)

// thing is content that the guest holds somewhere.
type thing interface {
	verify() error
	release() error
}

type worker struct {
	random *rand.Rand
	create func(random *rand.Rand) (thing, error)
	slots  [24]thing
	err    error
}

// step checks and frees one thing, and mostly puts a new one in its place.
func (w *worker) step() (err error) {
	slot := &w.slots[w.random.IntN(len(w.slots))]
	if old := *slot; old != nil {
		*slot = nil
		if err := errors.Join(old.verify(), old.release()); err != nil {
			return err
		}
	}
	switch n := w.random.IntN(100); {
	case n == 0:
		return tellKernel("compact_memory") // moves pages
	case n == 1:
		return tellKernel("drop_caches") // evicts bitmaps
	case n < 80:
		*slot, err = w.create(w.random)
	}
	return err
}

func tellKernel(what string) error { return os.WriteFile("/proc/sys/vm/"+what, []byte("1"), 0) }

type crew struct {
	workers []*worker
	stop    atomic.Bool
	busy    sync.WaitGroup
}

func (c *crew) start(steps int) {
	c.stop.Store(false)
	for _, w := range c.workers {
		c.busy.Go(func() {
			for i := 0; i < steps && w.err == nil && !c.stop.Load(); i++ {
				w.err = w.step()
			}
		})
	}
}

func (c *crew) verify() (held int, err error) {
	for _, w := range c.workers {
		err = errors.Join(err, w.err)
		for _, t := range w.slots {
			if t != nil && w.err == nil {
				held, err = held+1, errors.Join(err, t.verify())
			}
		}
	}
	return held, err
}

func (c *crew) obey(command string) (held int, err error) {
	c.stop.Store(true)
	c.busy.Wait()
	var steps int
	if _, err := fmt.Sscanf(command, "run %d", &steps); err == nil {
		c.start(steps)
		c.busy.Wait()
		return c.verify()
	}
	if _, err := fmt.Sscanf(command, "start %d", &steps); err == nil {
		c.start(steps)
		c.busy.Wait()
		c.start(math.MaxInt)
		return 0, nil
	}
	if command == "check" {
		_, cachedErr := c.verify()
		syscall.Sync()
		dropErr := tellKernel("drop_caches")
		held, err = c.verify()
		return held, errors.Join(cachedErr, dropErr, err)
	}
	return 0, fmt.Errorf("unknown command %q", command)
}

func main() {
	var c crew
	for i, create := range []func(*rand.Rand) (thing, error){newFile, newFile, newRegion, newMessage} {
		c.workers = append(c.workers, &worker{random: rand.New(rand.NewPCG(1, uint64(i))), create: create})
	}
	for {
		command, err := os.ReadFile("/tmp/ask")
		if err != nil {
			log.Fatal(err)
		}
		held, err := c.obey(strings.TrimSpace(string(command)))
		answer := fmt.Sprintln("ok", held)
		if err != nil {
			answer = fmt.Sprintln(err)
		}
		if err := os.WriteFile("/tmp/answer", []byte(answer), 0); err != nil {
			log.Fatal(err)
		}
	}
}
