package format

import (
	"errors"
	"fmt"
	"io"
)

// ErrDamaged marks every error that comes from an overlay's bytes being wrong.
var ErrDamaged = errors.New("the overlay is damaged")

// Damaged returns an ErrDamaged that says where the damage is and what it is.
func Damaged(where string, cause error) error {
	return fmt.Errorf("%w: %s: %w; fetch or compile it again", ErrDamaged, where, cause)
}

// Mismatch returns an ErrDamaged with a message of the caller's own. It is for
// where the advice of Damaged does not apply, as to a file that is no overlay.
func Mismatch(message string) error { return mismatch(message) }

type mismatch string

func (m mismatch) Error() string { return string(m) }
func (mismatch) Unwrap() error   { return ErrDamaged }

var errDigest = errors.New("the content does not match its digest")

// readFailure tells a truncated overlay from a failing reader.
func readFailure(where string, err error) error {
	if err == io.EOF || err == io.ErrUnexpectedEOF { // A wrapped one is a failed transfer, which can be retried.
		return Damaged(where, errors.New("the file is cut short"))
	}
	return fmt.Errorf("reading the %s: %w", where, err)
}
