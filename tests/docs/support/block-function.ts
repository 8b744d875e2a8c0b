import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { ROOT } from '../../support/run-program';
import { parsePage } from './page';

const AsyncFunction = (async () => {}).constructor as FunctionConstructor;

/** The TypeScript blocks of a page of the manual. */
export function blocksOf(name: string) {
  const { blocks } = parsePage(name, readFileSync(join(ROOT, 'docs', name), 'utf8'));
  return blocks.filter(({ language }) => language === 'ts').map(({ code }) => code);
}

/**
 * A block as a function of `(require, local, console)`. Its example.com origin is read from `local.origin` at each
 * use, so that it talks only to the test's own server. Without `isAsync` it cannot await, and throws at once.
 */
export function blockFunction(code: string, { isAsync = false } = {}) {
  const source = code.replaceAll(/'https:\/\/\w+\.example\.com/g, "local.origin + '");
  const compilerOptions = { module: ts.ModuleKind.CommonJS, target: ts.ScriptTarget.ES2022 };
  const { outputText } = ts.transpileModule(source, { compilerOptions });
  return new (isAsync ? AsyncFunction : Function)('require', 'local', 'console', `const exports = {}; ${outputText}`);
}
