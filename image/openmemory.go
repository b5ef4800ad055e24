package image

import "context"

// OpenMemory is OpenRAM with no options. It ignores those that it is given.
func OpenMemory(ctx context.Context, path string, _ Options) (*File, error) {
	return OpenRAM(ctx, path, MemoryOptions{})
}
