import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { HTTPSessionManager } from 'http-session-manager';
import { trustedServer } from '../support/certificates';
import { ROOT } from '../support/run-program';
import { json, serve } from '../support/server';
import { tempFile } from '../support/temp';
import { blockFunction, blocksOf } from './support/block-function';

const blocks = blocksOf('getting-started.md');
const [firstCall, typedClient, pinning, upload, errors] = blocks;

/** Gives what the block logged. */
async function run(code: string, origin: string) {
  const logged = [];
  await blockFunction(code, { isAsync: true })(require, { origin }, { log: (...values) => logged.push(values) });
  return logged;
}

test('the page has no example but those that are run here', () => {
  expect(blocks).toHaveLength(5);
});

test('the first call sends its parameters in the URL, and prints the response', async () => {
  const { url, requests } = await serve(json(['Lake trip']));

  expect(await run(firstCall, url)).toEqual([[200, ['Lake trip']]]);
  expect(requests).toMatchObject([{ method: 'GET', url: '/v1/albums?year=2025' }]);
});

test('the typed client sends JSON with its token', async () => {
  const { url, requests } = await serve(json({ id: '42', title: 'Lake trip' }));

  expect(await run(typedClient, url)).toEqual([['Lake trip']]);
  expect(requests).toMatchObject([
    {
      method: 'PATCH',
      url: '/v1/albums/42',
      headers: { authorization: 'Bearer my-token' },
      text: '{"title":"Lake trip"}',
    },
  ]);
});

test("the pinned client sends nothing until it has the server's pin", async () => {
  const { tls, root, pin } = await trustedServer();
  const { url, requests } = await serve(json([]), { tls });
  const trusting = pinning.replace('pinningMode', `trustedCertificates: [${JSON.stringify(root)}], $&`);

  await expect(run(trusting, url)).rejects.toMatchObject({ code: 'ERR_PIN_MISMATCH' });
  expect(requests).toEqual([]);
  expect(await run(trusting.replace(/'sha256\/[^']+'/, `'${pin}'`), url)).toEqual([[200]]);
});

test('the upload sends the file, and reports its last byte', async () => {
  const { url, requests } = await serve();

  const logged = await run(upload.replace("'dawn.jpg'", JSON.stringify(tempFile('dawn.jpg', 'pixels'))), url);

  const [{ text, body }] = requests;
  expect(text).toMatch(/name="caption".*Dawn.*filename="dawn\.jpg".*pixels/s);
  expect(logged.at(-1)).toEqual([`${body.length} of ${body.length} bytes`]);
});

test('the error example prints the status and the decoded body', async () => {
  const { url } = await serve(json({ message: 'No such album' }, 404));

  expect(await run(errors, url)).toEqual([[404, { message: 'No such album' }]]);
});

test('the list of names that are taken has every member of a manager, and no other', () => {
  const page = readFileSync(join(ROOT, 'docs/getting-started.md'), 'utf8');
  const rows = page.split('## Names that are taken')[1].match(/^\|.*/gm);
  const listed = rows.flatMap((row) => row.split('|')[2].match(/(?<=`)\w+(?=`)/g) ?? []);

  const members = new Set<string>();
  // It stops before Object.prototype, of which jest has more than one.
  for (let owner = new HTTPSessionManager(); Object.getPrototypeOf(owner); owner = Object.getPrototypeOf(owner)) {
    for (const name of Object.getOwnPropertyNames(owner)) members.add(name);
  }
  members.delete('constructor');

  expect(listed.sort()).toEqual([...members].sort());
});
