package web

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"strconv"
	"time"
)

const (
	maxRetryAfter = 2 * time.Minute

	// firstDials is how often Reach tries a server that cannot be reached at all.
	// That is more often a typing error than an outage.
	firstDials = 3
)

// transientError is a failure that another attempt may not meet.
//
// It does not unwrap: a caller must not take a cut connection's io.EOF or
// io.ErrUnexpectedEOF for a file that is too short.
type transientError struct {
	cause      error
	retryAfter time.Duration // what the server asked for, if anything
}

func (e *transientError) Error() string { return e.cause.Error() }

// Transient marks a failure as one for Retry to try again after.
func Transient(cause error) error { return &transientError{cause: cause} }

// IsTransient reports whether another attempt may not meet err, and how long the
// server asked to be left alone.
func IsTransient(err error) (retryAfter time.Duration, ok bool) {
	failure, ok := errors.AsType[*transientError](err)
	if !ok {
		return 0, false
	}
	return failure.retryAfter, true
}

// StatusError returns cause, which explains an answer, as transient if its status is.
func StatusError(r *http.Response, cause error) error {
	switch r.StatusCode {
	case http.StatusRequestTimeout, http.StatusTooManyRequests, http.StatusInternalServerError,
		http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return &transientError{cause: cause, retryAfter: retryAfter(r.Header)}
	}
	return cause
}

// Reach is Retry for the first request to a server.
func (o Options) Reach(ctx context.Context, attempt func() error) error {
	failedDials := 0
	return o.Retry(ctx, func() error {
		err := attempt()
		if failure, ok := errors.AsType[*transientError](err); ok {
			if op, ok := errors.AsType[*net.OpError](failure.cause); ok && op.Op == "dial" {
				if failedDials++; failedDials == firstDials {
					return fmt.Errorf("%w; check the URL and the network", op)
				}
			}
		}
		return err
	})
}

// Retry calls attempt until it succeeds, or fails for good.
func (o Options) Retry(ctx context.Context, attempt func() error) error {
	backoff := o.MinBackoff
	for count := 1; ; count++ {
		err := WithoutURL(attempt())
		failure, isTransient := errors.AsType[*transientError](err)
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case !isTransient:
			return err
		case failure.retryAfter > maxRetryAfter:
			return fmt.Errorf("%w; try again in %v", err, failure.retryAfter.Round(time.Second))
		case count >= o.Attempts:
			return fmt.Errorf("gave up after %d attempts: %w; check the server and the network", count, err)
		}
		// Jitter keeps a fleet that failed together from coming back together.
		pause := max(failure.retryAfter, backoff/2) + rand.N(max(backoff/2, 1))
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(pause):
		}
		backoff = min(2*backoff, o.MaxBackoff)
	}
}

// retryAfter reads a date by the server's own clock, where it tells the time.
func retryAfter(header http.Header) time.Duration {
	value := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 32); err == nil {
		return time.Duration(seconds) * time.Second
	}
	at, err := http.ParseTime(value)
	if err != nil {
		return 0
	}
	now, err := http.ParseTime(header.Get("Date"))
	if err != nil {
		now = time.Now()
	}
	return max(0, at.Sub(now))
}
