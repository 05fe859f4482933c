/* Work for the compiler: templates to instantiate and optimise. */
#include <algorithm>
#include <map>
#include <string>
#include <vector>

std::vector<std::string> most_frequent(const std::vector<std::string> &words)
{
    std::map<std::string, int> counts;
    for (const std::string &word : words)
        counts[word]++;
    std::vector<std::string> ranked = words;
    std::stable_sort(ranked.begin(), ranked.end(),
                     [&](const auto &a, const auto &b) { return counts[a] > counts[b]; });
    return ranked;
}
