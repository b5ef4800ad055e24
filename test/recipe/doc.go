// Package recipe holds the test that runs the commands of docs/early-start.md.
package recipe
