// Finds where a JSON pointer leads in the text of a request.

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[{}[\],:]|[^\s{}[\],:"]+/g;

/**
 * The `start` and `end` of the key or item at a pointer into valid JSON. For a field that is
 * missing, they are those of its nearest owner. It is null if that is the whole request.
 */
export function locate(text, pointer) {
  const unescape = (key) => key.replaceAll("~1", "/").replaceAll("~0", "~");
  const wanted = pointer.split("/").slice(1).map(unescape);
  // For each open object, its current key, and for each open list, its current index.
  const path = [];
  let found = null;
  let previous = "";
  for (const { 0: token, index } of wanted.length ? text.matchAll(TOKEN) : []) {
    const inList = typeof path.at(-1) === "number";
    if (token === "}" || token === "]") path.pop();
    else if (previous === "{" || previous === "[" || previous === ",") {
      path.push(inList ? path.pop() + 1 : (path.pop(), JSON.parse(token)));
      if (path.every((key, depth) => `${key}` === wanted[depth])) {
        found = { start: index, end: index + token.length };
      }
    }
    if (token === "{" || token === "[") path.push(token === "[" ? -1 : "");
    previous = token;
  }
  return found;
}
