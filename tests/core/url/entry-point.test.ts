import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { ROOT } from '../../support/run-program';

/** What the library's own files require, other than each other, when a new process runs `source`. */
async function modulesRequiredBy(source: string) {
  const script = `
    const { prototype } = require('node:module');
    const load = prototype.require;
    const required = new Set();
    prototype.require = function (name) {
      if (this.filename?.endsWith('.ts') && !name.startsWith('.')) required.add(name);
      return load.call(this, name);
    };
    ${source};
    console.log(JSON.stringify([...required].sort()));`;
  const { stdout } = await promisify(execFile)(process.execPath, ['--require', 'tsx/cjs', '-e', script], { cwd: ROOT });
  return JSON.parse(stdout);
}

test('the url entry point loads no networking module and no dependency', async () => {
  const required = await modulesRequiredBy(`
    const { mergeQuery, parseQuery, toURL, withComponents } = require('./lib/url.ts');
    parseQuery(toURL(withComponents(mergeQuery('https://example.com', { a: [1] }), { host: '::1' })))`);

  expect(required).toEqual(['node:os', 'node:url', 'node:util']);
});

test('the same watch sees the networking modules of the main entry point', async () => {
  expect(await modulesRequiredBy("require('./lib/index.ts')")).toContain('node:net');
});
