import { managerFor } from '../support/manager';
import { HTTPBIN } from './support/httpbin';
import { nginx } from './support/nginx';
import { useProgram } from './support/program';

const httpbin = useProgram(HTTPBIN);
const site = useProgram(
  nginx({
    server: `
      location = /login { add_header Set-Cookie "id=7; Path=/account; HttpOnly"; return 302 /account/; }
      location / { return 200 "id=$cookie_id"; }`,
  }),
);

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

test("nginx's cookie goes with its redirect, and only under its path", async () => {
  const api = managerFor(site.url, { cookieJar: true });
  expect(String((await api.post('login')).data)).toBe('id=7');
  expect(String((await api.get('elsewhere')).data)).toBe('id=');
});
