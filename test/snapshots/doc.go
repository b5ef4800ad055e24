// Package snapshots tests clone, commit and flatten together with the runtime.
package snapshots
