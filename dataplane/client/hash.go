package client

import (
	"context"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

// HashGet returns a field's value, or [ErrNotFound] if the key or the field is absent.
func (c *Client) HashGet(ctx context.Context, key, field []byte) ([]byte, error) {
	r := c.do(ctx, &op.Op{Code: op.GetField, Key: key, Field: field})
	return r.Value, r.Err
}

// HashGetAll returns a hash's fields in the order in which they were added, or [ErrNotFound].
func (c *Client) HashGetAll(ctx context.Context, key []byte) ([]Field, error) {
	r := c.do(ctx, &op.Op{Code: op.GetHash, Key: key})
	return r.Fields, r.Err
}

// HashSet writes a field, and reports whether that is new. It creates the hash
// if the key is absent, and otherwise keeps its deadline.
func (c *Client) HashSet(ctx context.Context, key, field, value []byte) (bool, error) {
	added, err := c.integer(ctx, &op.Op{Code: op.SetField, Key: key, Field: field, Value: value})
	return added == 1, err
}

// HashIncr adds to the integer that a field holds, zero if it is absent, and returns the sum.
func (c *Client) HashIncr(ctx context.Context, key, field []byte, by int64) (int64, error) {
	return c.integer(ctx, &op.Op{Code: op.IncrField, Key: key, Field: field, Int: by})
}

// HashDelete removes a field, and reports whether it existed. The key goes with its last field.
func (c *Client) HashDelete(ctx context.Context, key, field []byte) (bool, error) {
	return c.try(ctx, &op.Op{Code: op.DeleteField, Key: key, Field: field})
}

// HashReplace makes a key a hash of just these fields, whatever it held. They must
// pass [CheckHash]. The key expires after ttl unless that is zero.
func (c *Client) HashReplace(ctx context.Context, key []byte, fields []Field, ttl time.Duration) error {
	hash, err := encodeHash(fields)
	if err != nil {
		return err
	}
	return c.do(ctx, &op.Op{Code: op.SetHash, Key: key, Value: hash, Deadline: c.atlas.deadlineIn(ttl)}).Err
}

// HashGet is [Client.HashGet], with the value in Result.Value.
func (s *Session) HashGet(key, field []byte, done Callback) {
	s.issue(&op.Op{Code: op.GetField, Key: key, Field: field}, done)
}

// HashGetAll is [Client.HashGetAll], with the fields in Result.Fields.
func (s *Session) HashGetAll(key []byte, done Callback) {
	s.issue(&op.Op{Code: op.GetHash, Key: key}, done)
}

// HashSet is [Client.HashSet], with 1 in Result.Int if the field is new.
func (s *Session) HashSet(key, field, value []byte, done Callback) {
	s.issue(&op.Op{Code: op.SetField, Key: key, Field: field, Value: value}, done)
}

// HashIncr is [Client.HashIncr], with the sum in Result.Int.
func (s *Session) HashIncr(key, field []byte, by int64, done Callback) {
	s.issue(&op.Op{Code: op.IncrField, Key: key, Field: field, Int: by}, done)
}

// HashDelete removes a field, or fails with [ErrNotFound].
func (s *Session) HashDelete(key, field []byte, done Callback) {
	s.issue(&op.Op{Code: op.DeleteField, Key: key, Field: field}, done)
}

// HashReplaceUntil is [Client.HashReplace], with a deadline as in [Session.SetUntil].
func (s *Session) HashReplaceUntil(key []byte, fields []Field, deadline time.Time, done Callback) {
	hash, err := encodeHash(fields)
	if err != nil {
		s.refuse(key, err, done)
		return
	}
	s.issue(&op.Op{Code: op.SetHash, Key: key, Value: hash, Deadline: deadlineAt(deadline)}, done)
}
