package repo

import (
	"errors"
	"fmt"
	"strings"

	"github.com/gcgen/gcgen/chunks"
)

// ErrMoved means that a branch is not where [IfAt] says it must be. Nothing was changed.
var ErrMoved = errors.New("has moved")

// IfAt names a branch on the condition that its head is still the one that the caller has seen. Give
// the result in place of the name to any call that reads, changes or deletes one branch:
//
//	err := r.Reset(ctx, repo.IfAt("main", seen), "v1")
//
// It is not a revision. The call checks it in its own transaction, and fails with [ErrMoved] if the branch is elsewhere, or
// gone. A [Tx] checks it when it begins, and again when it saves. With a condition, [Repo.Reset] and
// [Repo.DiscardBranch] also spare what another writer has not committed yet, and fail with [ErrUncommitted].
func IfAt(branch string, head chunks.Address) string { return branch + conditionMark + head.String() }

// conditionMark can be in no name, since it has a space.
const conditionMark = " if at "

// cutCondition undoes IfAt. Any other text is all name.
func cutCondition(branch string) (name string, head chunks.Address, conditional bool) {
	name, digits, found := strings.Cut(branch, conditionMark)
	if !found {
		return branch, chunks.Address{}, false
	}
	head, err := chunks.ParseAddress(digits)
	if err != nil {
		return branch, chunks.Address{}, false
	}
	return name, head, true
}

// checkAt fails unless a branch exists and has the expected head. A zero head is no branch.
func checkAt(name string, head, expected chunks.Address) error {
	if head.IsZero() {
		return fmt.Errorf("%w, so if it was at %s, it %w", notFound("branch", name), expected.Short(), ErrMoved)
	}
	if head != expected {
		return fmt.Errorf("branch %q %w: it is at %s, not %s", name, ErrMoved, head.Short(), expected.Short())
	}
	return nil
}

// checkDiscardable is for a call that discards the working set of b. If b was named with
// a condition, the caller has seen only its head, so there must be nothing else to lose.
func (s *state) checkDiscardable(b *branch) error {
	if !b.conditional {
		return nil
	}
	whole, err := s.branch(b.name)
	if err != nil {
		return err
	}
	return whole.checkClean()
}
