// Package progress counts the bytes of a stage of work for a caller's callback.
package progress

import "sync"

// Func is told how many of a stage's bytes are done. It may be nil.
type Func func(stage string, done, total int64)

// Stage starts a stage and returns the function that adds to its count. That
// function is safe for concurrent use, and calls of f do not overlap. The total
// may be an estimate: the count stops there.
func (f Func) Stage(name string, total int64) func(bytes int64) {
	if f == nil {
		return func(int64) {}
	}
	f(name, 0, total)
	var mu sync.Mutex
	var done int64
	return func(bytes int64) {
		mu.Lock()
		defer mu.Unlock()
		done = min(done+bytes, total)
		f(name, done, total)
	}
}
