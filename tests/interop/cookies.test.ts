import { managerFor } from '../support/manager';
import { HTTPBIN } from './support/httpbin';
import { useProgram } from './support/program';

const httpbin = useProgram(HTTPBIN);

test("httpbin's cookies are set, sent and deleted across its redirects", async () => {
  const api = managerFor(httpbin.url, { cookieJar: true });
  expect((await api.get('cookies/set', { a: '1', b: 'two words' })).data).toEqual({
    cookies: { a: '1', b: 'two words' },
  });
  expect((await api.get('cookies', null, { cookies: false })).data).toEqual({ cookies: {} });
  expect((await api.get('cookies/delete', { a: '' })).data).toEqual({ cookies: { b: 'two words' } });
});

test("httpbin's Digest check gets the cookie that it set with its challenge", async () => {
  const api = managerFor(httpbin.url, { cookieJar: true, credential: { username: 'ann', password: 'secret' } });
  const { request } = await api.get('digest-auth/auth/ann/secret');
  expect(request.headers.cookie).toContain('fake=fake_value');
});
