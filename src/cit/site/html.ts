import { Parser } from "htmlparser2";

/** Only the start of a longer page is read. */
const LONGEST_HTML = 512 * 1024;
/** Reading ends at this depth, since each tag costs the parser as much as there are open ones. */
const DEEPEST = 1000;
const UNSHOWN = ["script", "style", "title", "template"];
/** The tags whose text is also kept apart, and where. */
const LABELS = new Map<string, Label>([
  ["title", "headings"],
  ["h1", "headings"],
  ["h2", "subheadings"],
  ["legend", "subheadings"],
  ["button", "actions"],
]);
const SHOWS_SOMETHING = /^(img|svg|canvas|video|object|embed|i?frame|script|input|button)$/;
const ACTION_ATTRIBUTE = /^(download|onclick|data-(turbo-)?(method|confirm)|(data-)?hx-.*)$/;

type Label = "headings" | "subheadings" | "actions";

/** A link as the page has it. */
export interface Anchor {
  readonly href: string;
  text: string;
  /** Whether a script or a download stands behind it. */
  readonly isAction: boolean;
}

/** What a page shows and names. Its addresses are as written. */
export interface Html {
  base?: string;
  text: string;
  /** The text of its title and its main headings. */
  headings: string;
  subheadings: string;
  /** The addresses to which its forms go, and the labels of their buttons. */
  actions: string;
  /** What its source calls its forms, checkboxes and passwords. That is English, whatever the page's language. */
  formNames: string;
  /** What it tells a browser that runs scripts in place of a `Refresh` header. */
  readonly refreshes: string[];
  /** Whether it has a picture, a script or the like, or leads on by itself. */
  hasMedia: boolean;
  /** The number of password fields in each form, and first that of those which stand before any. */
  readonly passwordFields: number[];
  /** The number of its other fields that take a line of text. */
  textFields: number;
  /** The pictures, scripts and styles that a browser would load. */
  readonly assets: string[];
  readonly anchors: Anchor[];
}

/** Reads a page without running it. */
export function readHtml(source: string): Html {
  const html: Html = {
    text: "",
    headings: "",
    subheadings: "",
    actions: "",
    formNames: "",
    refreshes: [],
    hasMedia: false,
    passwordFields: [0],
    textFields: 0,
    assets: [],
    anchors: [],
  };
  let label: Label | undefined;
  let anchor: Anchor | undefined;
  let unshown = 0;
  let depth = 0;
  let isInNoscript = false;
  const parser = new Parser({
    onopentag(tag, attributes): void {
      const { href, src, rel = "", title = "", alt = "", role, action = "", value = "" } = attributes;
      const { id = "", name = "", autocomplete = "", content = "" } = attributes;
      const type = tag === "input" && (attributes.type ?? "text").toLowerCase();
      if (++depth > DEEPEST) parser.pause();
      const isInert = unshown > 0;
      if (UNSHOWN.includes(tag)) unshown++;
      if (isInert) return;
      const isRefresh = attributes["http-equiv"]?.toLowerCase() === "refresh";
      html.hasMedia ||= SHOWS_SOMETHING.test(tag) || isRefresh;
      if (tag === "noscript") isInNoscript = true;
      if (isRefresh && !isInNoscript) html.refreshes.push(content);
      if (tag === "form" || type === "checkbox") html.formNames += ` ${id} ${name}`;
      if (type === "password") html.formNames += ` ${autocomplete}`;
      if (type === "text" || type === "email") html.textFields++;
      if (tag === "form") html.passwordFields.push(0);
      if (type === "password") html.passwordFields[html.passwordFields.length - 1]!++;
      if (tag === "form" || type === "submit") html.actions += ` ${action} ${value}`;
      label = LABELS.get(tag) ?? label;
      if (tag === "base") html.base ??= href;
      if (src && (tag === "img" || (tag === "script" && !("nomodule" in attributes)))) html.assets.push(src);
      if (href && tag === "link" && /\b(stylesheet|modulepreload)\b/i.test(rel)) html.assets.push(href);
      if (href && tag === "a") {
        const isAction = role === "button" || Object.keys(attributes).some((name) => ACTION_ATTRIBUTE.test(name));
        html.anchors.push(anchor = { href, text: "", isAction });
      }
      if (anchor) anchor.text += ` ${title} ${alt} ${attributes["aria-label"] ?? ""} `;
    },
    ontext(text): void {
      if (label) html[label] += text;
      if (unshown > 0) return;
      html.text += text;
      if (anchor) anchor.text += text;
    },
    onclosetag(tag): void {
      depth--;
      if (UNSHOWN.includes(tag)) unshown--;
      if (tag === "noscript") isInNoscript = false;
      if (tag === "a") anchor = undefined;
      if (label && LABELS.has(tag)) {
        html[label] += " ";
        label = undefined;
      }
    },
  });
  parser.end(source.slice(0, LONGEST_HTML));
  return html;
}

/** A piece of a page's source, with its `&amp;` and the like as the characters that they stand for. */
export function decodeEntities(source: string): string {
  return source.replace(/&#?\w+;/g, (entity) => readHtml(entity).text);
}
