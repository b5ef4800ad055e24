package phys

import (
	"context"
	"errors"
)

// A unit of work is a read, or bytesPerUnit bytes from the image.
const (
	bytesPerUnit = 256
	baseUnits    = 1 << 23
	unitsPerPage = 128 // Reading every page once takes 16.

	unitsPerCheck = 1 << 16 // of the context
)

var errRation = errors.New("its structures take far more reading than those of a real guest")

type ration struct {
	ctx             context.Context
	left, nextCheck int64
}

// Rationed calls search, which must read from one goroutine. Its reads fail once
// ctx ends or they exceed an amount that grows with the image. That bounds every
// loop over the guest's tables, whose lengths multiply where they nest.
func (r *RAM) Rationed(ctx context.Context, search func()) {
	units := baseUnits + r.size/PageSize*unitsPerPage
	r.ration = &ration{ctx: ctx, left: units, nextCheck: units}
	defer func() { r.ration = nil }()
	search()
}

func (r *RAM) spend(units int64) error {
	if r.ration == nil {
		return nil
	}
	if r.ration.left -= units; r.ration.left >= r.ration.nextCheck {
		return nil
	}
	return r.checkRation()
}

func (r *RAM) checkRation() error {
	err := r.ration.ctx.Err()
	if err == nil && r.ration.left < 0 {
		err = errRation
	}
	if err != nil {
		r.failed.CompareAndSwap(nil, &err)
		return err
	}
	r.ration.nextCheck = max(0, r.ration.left-unitsPerCheck)
	return nil
}
