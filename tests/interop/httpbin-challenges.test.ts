import { failureOf, managerFor } from '../support/manager';
import { HTTPBIN } from './support/httpbin';
import { useProgram } from './support/program';

const httpbin = useProgram(HTTPBIN);
// No call has a query, since httpbin's Digest check crashes on one.
const ENDPOINTS = ['basic-auth/ann/secret', 'digest-auth/auth/ann/secret/MD5', 'digest-auth/auth/ann/secret/SHA-256'];

describe.each(ENDPOINTS)('httpbin at %s', (endpoint) => {
  test('accepts the credential, when asked and in advance', async () => {
    const api = managerFor(httpbin.url, { credential: { username: 'ann', password: 'secret' } });
    expect((await api.get(endpoint)).data).toEqual({ authenticated: true, user: 'ann' });
    expect((await api.get(endpoint)).status).toBe(200);
  });

  test('accepts a user and password in the URL', async () => {
    expect((await managerFor(httpbin.url.replace('//', '//ann:secret@')).get(endpoint)).status).toBe(200);
  });

  test('refuses a wrong password', async () => {
    const api = managerFor(httpbin.url, { credential: { username: 'ann', password: 'wrong' } });
    expect((await failureOf(api.get(endpoint))).response.status).toBe(401);
  });
});
