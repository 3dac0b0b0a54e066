// The search for a town: it copies the lines that match from the page's own list.
(() => {
  const search = document.querySelector(".search");
  if (!search) return;
  const box = search.firstElementChild, input = box.querySelector("input"), found = box.querySelector("table");
  const MOST = 12, LETTERS = { "ı": "i", "ł": "l", "ø": "o", "đ": "d", "ð": "d", "ß": "ss", "æ": "ae", "þ": "th" };
  // Case, accents, punctuation, full width and the two kinds of kana make no difference.
  const plain = text => text.toLowerCase().normalize("NFKD").replace(/[\p{M}'’‘ʻʼ`]/gu, "")
    .replace(/[ıłøđðßæþ]/g, letter => LETTERS[letter])
    .replace(/[ァ-ヶ]/g, letter => String.fromCharCode(letter.charCodeAt(0) - 0x60))
    .replace(/[^\p{L}\p{N}]+/gu, " ").trim();
  const joined = text => text.replaceAll(" ", "");
  let places;
  function show() {
    places ??= [...search.querySelectorAll("details tbody tr")].map(line => (
      { line, names: [line.firstChild.firstChild.data, ...(line.dataset.also ?? "").split("|")].map(plain) }
    ));
    // In Japanese a town is often typed with its rank.
    const typed = plain(input.value).replace(/(?<=..)[市町村区]$/, ""), whole = joined(typed);
    // Only from the start of a word: Onna is not Colonna.
    const rank = name => joined(name) === whole ? 0 : joined(name).startsWith(whole) ? 1
      : name.includes(" " + typed) ? 2 : 3;
    const matches = !typed ? [] : places.map(place => [Math.min(...place.names.map(rank)), place.line])
      .filter(([order]) => order < 3).sort((a, b) => a[0] - b[0]);
    const shown = matches.filter(([order], index) => index < MOST || !order);
    found.tBodies[0].replaceChildren(...shown.map(([, line]) => line.cloneNode(true)));
    found.hidden = !shown.length;
    box.querySelector(".more").hidden = shown.length === matches.length;
    box.querySelector(".missing").hidden = !typed;
  }
  input.addEventListener("input", show);
  box.hidden = false;
})();
