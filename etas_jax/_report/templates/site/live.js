// Keeps an open page honest. A dead watcher rewrites nothing, so the reader's clock judges the heartbeat.
(() => {
  const live = document.getElementById("live");
  if (!live) return;
  const { language, edition, editions, heartbeat, unknown, changed } = live.dataset;
  const all = (query, within = document) => [...within.querySelectorAll(query)];
  const failed = {};
  let beat, present, typedAt = -Infinity;

  function show() {
    for (const notice of all("[data-after]")) if (Date.now() > +notice.dataset.after) notice.hidden = false;
    const told = beat?.texts[language], doubt = document.getElementById("doubt");
    const isOld = present && !present.includes(edition);
    const text = [
      told && (beat.lapsed || (beat.until && Date.now() > beat.until)) && told.lapsed,
      told && !document.getElementById("stale") && told.stale,
      isOld ? changed : heartbeat && (failed.etasHeartbeat || failed.etasEditions) && unknown,
    ].filter(Boolean).join(" ");
    if ((text || told) && doubt.textContent !== text) doubt.textContent = text, doubt.hidden = !text;
    if (told) for (const line of all(".checked")) line.textContent = told.checked;
    if (isOld && performance.now() - typedAt > 5e3) reload();
  }

  // As scripts, since a page on a disk may fetch nothing else. The query gets past caches.
  function load(address, name, take) {
    const script = document.createElement("script");
    let heard = false;
    window[name] = value => { heard = true, failed[name] = false, take(value), show(); };
    const end = () => { clearTimeout(timer), script.remove(), failed[name] = !heard, show(); };
    const timer = setTimeout(end, 8e3);
    script.onload = script.onerror = end;
    script.src = `${address}?${Math.random().toString(36).slice(2)}`;
    document.head.append(script);
  }

  function ask() {
    if (heartbeat) load(heartbeat, "etasHeartbeat", value => beat = value);
    load(editions, "etasEditions", value => present = value);
  }

  // An element is known by the nearest id and its place there, which hold when the page around it changes.
  const kin = (id, tag) => id ? all(`[id="${CSS.escape(id)}"] ${tag}, ${tag}[id="${CSS.escape(id)}"]`) : all(tag);
  const find = ([id, tag, index]) => kin(id, tag)[index];
  function name(element) {
    const id = element.closest("[id]")?.id;
    return [id, element.localName, kin(id, element.localName).indexOf(element)];
  }

  function reload() {
    // A cache may give the old page again, which then keeps its notice for a while.
    if (history.state?.wanted === present[0] && Math.abs(Date.now() - history.state.at) < 12e4) return;
    const top = scrollY && all("main [id]").findLast(each => each.offsetHeight && each.getBoundingClientRect().top <= 0);
    const reading = {
      open: all("details[open]").map(name),
      inputs: all("input").map(input => [name(input), input.value, input.checked]),
      // A card must not take the focus from the page around it.
      focus: (parent === window || document.hasFocus()) && name(document.activeElement),
      scroll: top ? [top.id, -top.getBoundingClientRect().top] : [null, scrollY],
    };
    history.scrollRestoration = "manual";
    history.replaceState({ wanted: present[0], at: Date.now(), reading }, "", `?${present[0]}`);
    location.reload();
  }

  function resume({ open, inputs, focus, scroll: [id, offset] }) {
    for (const details of open.map(find)) if (details) details.open = true;
    for (const [where, value, checked] of inputs) {
      const input = find(where);
      if (input) Object.assign(input, { value, checked }).dispatchEvent(new Event("input"));
    }
    if (focus) find(focus)?.focus({ preventScroll: true });
    const anchor = id && document.getElementById(id);
    scrollTo(0, offset + (anchor ? anchor.getBoundingClientRect().top + scrollY : 0));
    history.replaceState({ ...history.state, reading: null }, "");
    history.scrollRestoration = "auto";
  }

  if (history.state?.reading) addEventListener("load", () => resume(history.state.reading));
  addEventListener("input", () => typedAt = performance.now());
  document.addEventListener("visibilitychange", () => document.hidden || ask());
  addEventListener("online", ask);
  setInterval(ask, 3e4), setInterval(show, 2e3);
  show(), ask();
})();
