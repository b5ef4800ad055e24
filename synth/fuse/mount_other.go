//go:build !linux

package fuse

import (
	"context"
	"errors"
	"fmt"
	"runtime"
)

func mount(string, []File, Options) (func(context.Context) error, error) {
	return nil, fmt.Errorf("%w: mounting is not supported on %s; use ovc serve or ovc synth",
		errors.ErrUnsupported, runtime.GOOS)
}
