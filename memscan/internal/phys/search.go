package phys

import "context"

// searchBatch fits a processor's cache. Reading it whole costs a sixth as much as
// one small read for each of its pages.
const searchBatch = 256 << 10

// FindPages calls visit, in file order, with each page that starts with prefix.
// The prefix is not all zeros, so holes are skipped. visit must not keep page.
func (r *RAM) FindPages(ctx context.Context, prefix string, visit func(page []byte, off int64) error) error {
	buf := make([]byte, searchBatch)
	for off := int64(0); off < r.size; {
		data, err := r.NextData(off)
		if err != nil {
			return err
		}
		for off = data.Start; off < data.End; {
			if err := ctx.Err(); err != nil {
				return err
			}
			batch := buf[:min(searchBatch, data.End-off)]
			if err := r.ReadBulk(batch, off); err != nil {
				return err
			}
			for ; len(batch) > 0; batch, off = batch[PageSize:], off+PageSize {
				if string(batch[:len(prefix)]) != prefix {
					continue
				}
				if err := visit(batch[:PageSize], off); err != nil {
					return err
				}
			}
		}
	}
	return nil
}
