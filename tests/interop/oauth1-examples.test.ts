import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { RawResponse } from 'http-session-manager';
import { oauthManager, oauthOf } from '../security/oauth1/provider';
import { ROOT } from '../support/run-program';

const examples = JSON.parse(readFileSync(join(ROOT, '../shared/data/oauth1-examples.json'), 'utf8'));

test.each(examples.map((example) => [example.name, example]))('the signature of %s reproduces', async (_, example) => {
  const { method, url, body, contentType, consumerKey, consumerSecret, signatureMethod } = example;
  const { oauth_callback: callbackURL, oauth_verifier: verifier } = example.extraOAuthParameters;
  const token = example.token ? { token: example.token, secret: example.tokenSecret } : undefined;
  const sent = [];
  const send = async (request) => {
    sent.push(request);
    return new RawResponse({ request, body: 'oauth_token=t&oauth_token_secret=s' });
  };
  const api = oauthManager(new URL(url).origin, {
    consumerKey,
    consumerSecret,
    signatureMethod,
    token,
    version: example.version ?? false,
    nonce: () => example.nonce,
    timestamp: () => Number(example.timestamp),
    transport: { send, close() {} },
  });

  if (callbackURL) await api.fetchRequestToken({ path: url, method, callbackURL });
  else if (verifier) await api.fetchAccessToken({ path: url, method, requestToken: token, verifier });
  else await api.request(method, url, null, { body, headers: { 'content-type': contentType } });

  expect(sent.map((request) => oauthOf(request).oauth_signature)).toEqual([example.signature]);
});
