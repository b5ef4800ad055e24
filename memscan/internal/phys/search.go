package phys

import "context"

// FindPages calls visit, in file order, with each page that starts with prefix.
// The prefix is not all zeros, so holes are skipped. visit must not keep page.
func (r *RAM) FindPages(ctx context.Context, prefix string, visit func(page []byte, off int64) error) error {
	head, page := make([]byte, len(prefix)), make([]byte, PageSize)
	return r.eachDataPage(ctx, func(off int64) error {
		if err := r.ReadBulk(head, off); err != nil || string(head) != prefix {
			return err
		}
		if err := r.ReadBulk(page, off); err != nil {
			return err
		}
		return visit(page, off)
	})
}

func (r *RAM) eachDataPage(ctx context.Context, visit func(off int64) error) error {
	for off := int64(0); off < r.size; {
		data, err := r.NextData(off)
		if err != nil {
			return err
		}
		for off = data.Start; off < data.End; off += PageSize {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := visit(off); err != nil {
				return err
			}
		}
	}
	return nil
}
