//go:build !linux

package watched

// Arm reports that not every write can be made to change a stamp.
func (img *Image) Arm() bool { return false }
