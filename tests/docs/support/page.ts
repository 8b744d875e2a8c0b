export interface Page {
  /** From the repository's root. */
  name: string;
  /** `line` is the page's line on which the code starts, counting from 1. */
  blocks: { language: string; line: number; code: string }[];
  links: { line: number; target: string }[];
  /** The fragments that GitHub gives to the headings. */
  anchors: string[];
}

const FENCE = /^\s*(`{3,}|~{3,})\s*([^\s`]*)[^`]*$/;
const LINK = /\]\(<?([^\s)>]+)|^\s*\[[^\]^]+\]:\s*(\S+)/g;

/** Reads as much of Markdown as the checks need. */
export function parsePage(name: string, markdown: string): Page {
  const page: Page = { name, blocks: [], links: [], anchors: [] };
  let openFence: string | undefined;
  for (const [index, text] of markdown.split(/\r?\n/).entries()) {
    const [, fence, language] = FENCE.exec(text) ?? [];
    if (openFence) {
      if (fence?.startsWith(openFence) && !language) openFence = undefined;
      else page.blocks.at(-1).code += `${text}\n`;
    } else if (fence) {
      openFence = fence;
      page.blocks.push({ language, line: index + 2, code: '' });
    } else {
      if (/^#+ /.test(text)) page.anchors.push(anchorFor(text, page.anchors));
      for (const [, inline, reference] of text.replace(/`[^`]*`/g, '').matchAll(LINK)) {
        page.links.push({ line: index + 1, target: inline ?? reference });
      }
    }
  }
  return page;
}

function anchorFor(heading: string, taken: string[]) {
  const words = heading.replace(/^#+ +|\]\([^)]*\)/g, '').trim();
  const slug = words
    .toLowerCase()
    .replace(/[^\p{L}\p{N} _-]/gu, '')
    .replaceAll(' ', '-');
  let anchor = slug;
  for (let repeat = 1; taken.includes(anchor); repeat++) anchor = `${slug}-${repeat}`;
  return anchor;
}
