//go:build ablations

package ablation

const built = true
