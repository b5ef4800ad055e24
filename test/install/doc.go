// Package install holds the test of the two ways to install ovc: the Debian package and go install.
package install
