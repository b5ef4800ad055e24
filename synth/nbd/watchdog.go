package nbd

import (
	"sync"
	"sync/atomic"
	"time"
)

const watchPeriod = time.Millisecond

// watchdog notices a call that spans two of its looks, and then calls rescue in
// a new goroutine. It looks once a period while calls keep coming, because a
// timer set for each call would cost as much as the call.
type watchdog struct {
	rescue func()

	mu       sync.Mutex
	calls    uint64 // how many have begun
	current  uint64 // the number of the one in progress, or 0
	lastSeen uint64 // calls, at the last look
	watching bool
}

func newWatchdog(rescue func()) *watchdog { return &watchdog{rescue: rescue} }

// enter begins a call. The one before it has left or been rescued.
func (w *watchdog) enter() (call uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.calls++
	w.current = w.calls
	if !w.watching {
		w.watching, w.lastSeen = true, w.calls
		time.AfterFunc(watchPeriod, w.look)
	}
	return w.current
}

// leave ends a call, and reports whether it was rescued meanwhile.
func (w *watchdog) leave(call uint64) (rescued bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.current != call {
		return true
	}
	w.current = 0
	return false
}

func (w *watchdog) look() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.calls != w.lastSeen {
		w.lastSeen = w.calls
		time.AfterFunc(watchPeriod, w.look)
		return
	}
	w.watching = false
	if w.current != 0 {
		w.current = 0
		go w.rescue()
	}
}

var epoch = time.Now()

// now reads the monotonic clock alone. It is never 0.
func now() time.Duration { return time.Since(epoch) + 1 }

// stopwatch tells other goroutines how long a wait has lasted.
type stopwatch struct{ started atomic.Int64 }

func (s *stopwatch) start() { s.started.Store(int64(now())) }
func (s *stopwatch) stop()  { s.started.Store(0) }

func (s *stopwatch) elapsed() time.Duration {
	if started := s.started.Load(); started != 0 {
		return now() - time.Duration(started)
	}
	return 0
}
