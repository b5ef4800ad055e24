// Package compat holds the tests that fail on an incompatible change to the
// exported Go API or to the JSON that commands print. See scripts/api.
package compat
