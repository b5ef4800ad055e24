package layer

import "sync"

type cacheKey struct {
	file  *File
	place uint64
}

// cache keeps recently used blocks within a budget, in two generations: when
// the young one has used half the budget it becomes the old one, and a block
// that is asked for again moves back.
type cache struct {
	budget int

	mu         sync.Mutex
	young, old map[cacheKey][]byte
	youngBytes int
}

func newCache(budget int) *cache {
	return &cache{budget: budget, young: map[cacheKey][]byte{}}
}

// get returns a block that must not be changed. On a miss it calls fill, with
// no lock held.
func (c *cache) get(key cacheKey, size int64, fill func([]byte) error) ([]byte, error) {
	if block := c.find(key); block != nil {
		return block, nil
	}
	block := make([]byte, size)
	if err := fill(block); err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.add(key, block)
	return block, nil
}

func (c *cache) find(key cacheKey) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	if block := c.young[key]; block != nil {
		return block
	}
	block := c.old[key]
	if block != nil {
		c.add(key, block)
	}
	return block
}

func (c *cache) add(key cacheKey, block []byte) {
	if c.youngBytes+len(block) > c.budget/2 {
		c.old, c.young, c.youngBytes = c.young, map[cacheKey][]byte{}, 0
	}
	c.young[key] = block
	c.youngBytes += len(block)
}
