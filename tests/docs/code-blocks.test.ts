import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { tempFile } from '../support/temp';
import { brokenLinks } from './support/broken-links';
import { parsePage } from './support/page';
import { typeErrors } from './support/type-errors';

const ROOT = join(__dirname, '../..');

const manual = readdirSync(join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
const pages = [
  ...readdirSync(ROOT).filter((name) => name.endsWith('.md')),
  ...manual.map((name) => `docs/${name}`),
].map((name) => parsePage(name, readFileSync(join(ROOT, name), 'utf8')));

describe('TypeScript blocks', () => {
  const faulty = parsePage(
    'docs/faulty.md',
    [
      '```ts',
      "import { HTTPSessionManager } from 'http-session-manager';",
      "const { data } = await new HTTPSessionManager().get<number>('count');",
      'data.toUpperCase();',
      '```',
      '```sh',
      'npm start',
      '```',
      '```ts',
      'console.log(data);',
      '```',
    ].join('\n'),
  );
  let errors;

  beforeAll(() => {
    errors = typeErrors(ROOT, [...pages, faulty]);
  }, 120_000);

  test.each(pages)('those of $name compile, each by itself', (page) => {
    expect(errors.get(page)).toEqual([]);
  });

  test('a misuse of the library, or a name from another block, is reported with its page and line', () => {
    expect(errors.get(faulty)).toEqual([
      "docs/faulty.md:4: Property 'toUpperCase' does not exist on type 'number'.",
      expect.stringContaining("docs/faulty.md:10: Cannot find name 'data'."),
    ]);
  });
});

describe('relative links', () => {
  test.each(pages)('those of $name resolve', (page) => {
    expect(brokenLinks(ROOT, page)).toEqual([]);
  });

  test('a missing file or heading is reported with its page and line', () => {
    const folder = dirname(tempFile('other.md', '## The `path` tag'));
    const lines = [
      '# Top',
      '[a](other.md#the-path-tag) [b](#top) [c](https://example.com/) `[d](code.md)`',
      '[e](gone.md) [f](other.md#gone) [g](#gone)',
      '[h]: lost.md',
    ];

    expect(brokenLinks(folder, parsePage('page.md', lines.join('\n')))).toEqual([
      'page.md:3: gone.md',
      'page.md:3: other.md#gone',
      'page.md:3: #gone',
      'page.md:4: lost.md',
    ]);
  });
});
