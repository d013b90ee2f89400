package s3test

import (
	"net/http"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
)

// dropCondition removes If-None-Match. The client's signature covered that
// header, so the request is signed afresh with the server's test credentials.
func dropCondition(r *http.Request) {
	r.Header.Del("If-None-Match")
	r.Header.Del("Authorization")
	signer := v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true })
	credentials := aws.Credentials{AccessKeyID: accessKey, SecretAccessKey: secretKey}
	// Should signing fail, the server refuses the request and says so.
	_ = signer.SignHTTP(r.Context(), credentials, r, r.Header.Get("X-Amz-Content-Sha256"), "s3", region, time.Now())
}
