// The LaTeX that /validate writes, as MathML.

const GREEK = new Map(
  [
    ..."αalpha βbeta γgamma δdelta εepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu".split(" "),
    ..."νnu ξxi πpi ρrho σsigma τtau υupsilon φphi χchi ψpsi ωomega ΓGamma ΔDelta".split(" "),
    ..."ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΦPhi ΨPsi ΩOmega".split(" "),
  ].map((entry) => [`\\${entry.slice(1)}`, entry[0]]),
);
const SIGNS = new Map([
  ["\\cdot", "·"],
  ["\\times", "×"],
  ["\\le", "≤"],
  ["\\ge", "≥"],
  ["\\ne", "≠"],
  ["<", "<"],
  [">", ">"],
  ["\\;", "\u00a0"],
  ["-", "−"],
  ["+", "+"],
  ["=", "="],
  [",", ","],
]);
const TOKEN = /\\mathrm\{[^}]*\}|\\[a-zA-Z]+|\\;|[0-9.]+|\S/gu;

function node(tag, ...children) {
  const made = document.createElementNS("http://www.w3.org/1998/Math/MathML", tag);
  made.append(...children);
  return made;
}

/** Slanted by the style sheet, since few machines have a font with MathML's own italics. */
function identifier(text, slanted) {
  const made = node("mi", text);
  made.setAttribute("mathvariant", "normal");
  made.classList.toggle("variable", slanted);
  return made;
}

function sign(token, previous) {
  const made = node("mo", SIGNS.get(token));
  made.setAttribute("form", previous && previous.localName !== "mo" ? "infix" : "prefix");
  return made;
}

function atom(tokens) {
  const token = tokens.shift();
  if (token === "{") return node("mrow", ...sequence(tokens, "}"));
  if (token === "\\frac") return node("mfrac", atom(tokens), atom(tokens));
  if (token === "\\sqrt") return node("msqrt", atom(tokens));
  if (token === "\\left") {
    const open = node("mo", tokens.shift());
    return node("mrow", open, ...sequence(tokens, "\\right"), node("mo", tokens.shift()));
  }
  if (GREEK.has(token)) return identifier(GREEK.get(token), /^\\[a-z]/.test(token));
  if (/^[0-9.]/.test(token)) return node("mn", token);
  if (!token.startsWith("\\")) return identifier(token, true);
  return identifier(token.replace(/^\\mathrm\{(.*)\}$/, "$1").replaceAll("\\", ""), false);
}

function sequence(tokens, closer) {
  const items = [];
  while (tokens.length && tokens[0] !== closer) {
    const script = { _: "msub", "^": "msup", "'": "mrow" }[tokens[0]];
    if (SIGNS.has(tokens[0])) items.push(sign(tokens.shift(), items.at(-1)));
    else if (!script) items.push(atom(tokens));
    else if (tokens.shift() === "'") items.push(node(script, items.pop(), identifier("′", false)));
    else items.push(node(script, items.pop(), atom(tokens)));
  }
  tokens.shift();
  return items;
}

/** `items` cut before each of `signs` that stands between two operands. */
function cut(items, signs) {
  const pieces = [[]];
  for (const item of items) {
    const between = item.getAttribute("form") === "infix" && pieces.at(-1).length;
    if (between && signs.includes(item.textContent)) pieces.push([]);
    pieces.at(-1).push(item);
  }
  return pieces;
}

/** A list of terms, each a list of `math` elements, because MathML does not break lines itself. */
export function typeset(latex) {
  const terms = cut(sequence(latex.match(TOKEN)), ["+", "−"]);
  return terms.map((term) => cut(term, ["·"]).map((factor) => node("math", ...factor)));
}
