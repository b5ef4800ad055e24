package format

// Mismatch returns an ErrDamaged with a message of the caller's own. It is for
// files other than overlays, to which the advice of Damaged does not apply.
func Mismatch(message string) error { return mismatch(message) }

type mismatch string

func (m mismatch) Error() string { return string(m) }
func (mismatch) Unwrap() error   { return ErrDamaged }
