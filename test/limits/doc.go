// Package limits holds the test of what a small hostile overlay or trace can make ovc spend.
package limits
