import { execFile } from 'node:child_process';
import { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { HTTPRequest } from 'http-session-manager';
import { serve } from '../support/server';

const AWKWARD = `it's "$(echo no)" \`echo no\` $HOME \\ ; [a] {b,c} !`;

async function sentByCurl(init, prefix = '') {
  const server = await serve();
  const request = new HTTPRequest({ ...init, url: server.url + (init.url ?? '') });
  const shell = promisify(execFile)('sh');
  shell.child.stdin.end(prefix + request.toCurl({ includeSecrets: true }));
  await shell;
  return server.requests[0];
}

test.each([
  ['text that a shell or curl would interpret', `@/etc/hosts\n${AWKWARD} é`],
  ['bytes', Buffer.from([0, 255, 13, 10, 27])],
  ['more text than an argument can hold', 'x'.repeat(200_000)],
  ['nothing', ''],
])("toCurl's command sends %s as it is", async (_, body) => {
  const headers = { 'X-Awkward': AWKWARD, 'X-Empty': '' };
  const received = await sentByCurl({ method: 'PATCH', url: '/a$b?c=[1]&d={e}', headers, body });
  expect(received).toMatchObject({ method: 'PATCH', url: '/a$b?c=[1]&d={e}', body: Buffer.from(body) });
  expect(received.headers).toMatchObject({ 'x-awkward': AWKWARD, 'x-empty': '' });
});

test.each(['GET', 'HEAD', 'DELETE'])("toCurl's command sends a %s", async (method) => {
  expect((await sentByCurl({ method })).method).toBe(method);
});

test("toCurl's command reads a streamed body from standard input", async () => {
  expect((await sentByCurl({ method: 'POST', body: Readable.from([]) }, 'printf piped | ')).text).toBe('piped');
});
