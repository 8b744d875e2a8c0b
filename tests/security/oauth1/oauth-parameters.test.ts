import { OAuth1Authenticator } from 'http-session-manager';

test('oauthParameters gives the protocol parameters with a new nonce each time, and no secret', () => {
  const authenticator = new OAuth1Authenticator({ consumerKey: 'key', consumerSecret: 'secret', timestamp: () => 7 });
  const [first, second] = [authenticator.oauthParameters(), authenticator.oauthParameters()];
  expect(first).toEqual({
    oauth_consumer_key: 'key',
    oauth_nonce: expect.stringMatching(/^\w+$/),
    oauth_signature_method: 'HMAC-SHA1',
    oauth_timestamp: '7',
    oauth_version: '1.0',
  });
  expect(second.oauth_nonce).not.toBe(first.oauth_nonce);
});
