import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parsePage, type Page } from './page';

const HAS_SCHEME = /^[a-z][a-z0-9+.-]*:/i;

/** The relative links that name no file, or no heading of a page, as `page:line: target`. */
export function brokenLinks(root: string, page: Page): string[] {
  return page.links
    .filter(({ target }) => !HAS_SCHEME.test(target) && !resolves(root, page, target))
    .map(({ line, target }) => `${page.name}:${line}: ${target}`);
}

function resolves(root: string, page: Page, target: string) {
  const [path, fragment] = target.split('#').map(decodeURIComponent);
  if (!path) return page.anchors.includes(fragment);
  const file = join(root, path.startsWith('/') ? '' : dirname(page.name), path);
  if (!existsSync(file)) return false;
  return !fragment || !file.endsWith('.md') || parsePage(path, readFileSync(file, 'utf8')).anchors.includes(fragment);
}
