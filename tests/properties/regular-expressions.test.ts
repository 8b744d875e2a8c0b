import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createContext, runInContext, runInThisContext } from 'node:vm';
import fc from 'fast-check';
import ts from 'typescript';
import { ROOT } from '../support/run-program';

// At this length a pattern that is linear takes about a millisecond, and one that is quadratic tens of seconds.
const LENGTH = 200_000;
const GIVE_UP_AFTER = 5000;

const SOURCE = ['core', 'lib', 'reachability', 'security', 'serializers'];
const context = createContext();

function patternsIn(file: string) {
  const patterns: RegExp[] = [];
  const visit = (node: ts.Node) => {
    if (ts.isRegularExpressionLiteral(node)) patterns.push(runInThisContext(node.text));
    ts.forEachChild(node, visit);
  };
  visit(ts.createSourceFile(file, readFileSync(join(ROOT, file), 'utf8'), ts.ScriptTarget.Latest));
  return patterns;
}

/** A start, a piece to repeat and an ending that spoils the match, all from what the pattern itself mentions. */
function attacksOn({ source }: RegExp) {
  const spelled = source.replace(/\\[sn]/g, ' ').replace(/\\d/g, '1');
  const literal = spelled.replace(/\\(\W)|\\\w|[$()*+?[\]^{|}]/g, '$1');
  const characters = [...new Set(`${literal}a`.replace(/[b-z]/gi, 'a').replace(/\d/g, '1'))];
  const piece = fc.constantFrom(...characters, ...(literal.match(/[<!\w-]{2,}/g) ?? []));
  const text = (minLength) => fc.string({ unit: piece, minLength, maxLength: 3 });
  const mixed = fc.sample(fc.tuple(text(0), text(1)), { seed: 8, numRuns: 20 });
  const plain = characters.flatMap((each) => [
    ['', each],
    ['"', `\\${each}`],
  ]);
  return [...plain, ...mixed];
}

/** The first attack that the pattern does not get through. */
function stallOf(pattern: RegExp) {
  for (const [start, unit] of attacksOn(pattern)) {
    const text = `${start}${unit.repeat(LENGTH / unit.length)}\0\n!`;
    try {
      runInContext('text.replace(pattern, "")', Object.assign(context, { text, pattern }), { timeout: GIVE_UP_AFTER });
    } catch (error) {
      return `${pattern} on ${JSON.stringify(start)} and many of ${JSON.stringify(unit)}: ${error.message}`;
    }
  }
}

test('the search finds a pattern that is quadratic', () => {
  expect(stallOf(/\s+$/)).toContain('timed out');
});

const files = SOURCE.flatMap((folder) =>
  readdirSync(join(ROOT, folder), { recursive: true }).map((name) => `${folder}/${name}`),
).filter((file) => file.endsWith('.ts') && patternsIn(file).length > 0);

test.each(files)('every regular expression in %s gets through long, repetitive text', (file) => {
  expect(patternsIn(file).flatMap((pattern) => stallOf(pattern) ?? [])).toEqual([]);
});
